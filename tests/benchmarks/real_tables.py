"""The default against the papers' rules on real people, over five seeds."""

import numpy as np

from cbci_engine.analysis.evaluation.cross_validation import RATIO_SIZES, cross_validate, evaluate
from cbci_engine.analysis.evaluation.learning import learning_curve
from cbci_engine.storage.tables.votes import read_votes
from cbci_engine.voting.config import TrainingConfig
from tests.support.data import DATA


def run():
    for path in sorted(DATA.glob("tables/*.csv")):
        table = read_votes(path).votes
        runs = [
            evaluate(cross_validate(table, TrainingConfig(), seed=s), (), RATIO_SIZES, s)
            for s in range(5)
        ]
        ratios = [each.error_ratio for each in runs]
        print(f"{path.stem}: ratio {np.mean(ratios):.3f} ({min(ratios):.3f} to {max(ratios):.3f})")
        errors = np.mean([[100 * r.error for r in each.results] for each in runs], axis=0)
        for place, result in enumerate(runs[0].results[: len(errors) // len(RATIO_SIZES)]):
            by_size = errors.reshape(len(RATIO_SIZES), -1)[:, place]
            print(f"  {result.rule}: " + " | ".join(f"{error:.2f}" for error in by_size))
        for each in runs[0].stopping:
            print(
                f"  {each.method} {each.setting:g}: {100 * each.error:.2f}% at {each.time_s:.2f} s"
            )
        for point in learning_curve(table, TrainingConfig(), 3, 0):
            print(f"  teams of 3, {point.trials} trials, {point.method}: {100 * point.error:.2f}%")
