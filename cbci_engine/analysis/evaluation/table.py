"""Evaluates a table from start to end."""

from collections.abc import Callable, Sequence

from msgspec.structs import replace

from cbci_engine.analysis.decide import column_notes
from cbci_engine.analysis.evaluation.cross_validation import cross_validate, evaluate
from cbci_engine.analysis.evaluation.findings import Findings
from cbci_engine.analysis.evaluation.learning import learning_curve
from cbci_engine.analysis.evaluation.looks import error_by_looks, looks_on_offer
from cbci_engine.errors import InputError
from cbci_engine.profile import Profile
from cbci_engine.storage.profiles import table_profile
from cbci_engine.storage.tables.votes import InputTable
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.team.routing import require_looks


def evaluate_table(
    table: InputTable,
    profile: Profile,
    rules: Sequence[str] = (),
    sizes: Sequence[int] = (),
    folds: str = "item",
    seed: int = 0,
    with_learning_curve: bool = False,
    say: Callable[[str], None] = lambda text: None,
    looks: float | None = None,
) -> Findings:
    if folds not in ("item", "chronological"):
        raise InputError(f"--folds is {folds}. Allowed: item or chronological.")
    if any(size < 1 for size in sizes):
        raise InputError("A team's size must be 1 or more.")
    if looks is not None:
        require_looks(looks)
    chosen = [table_profile(None, None, {"rule": name}).decision.rule for name in rules]
    known, config = table.votes[table.votes.truth != 0], TrainingConfig.of(profile)
    held = cross_validate(
        known, config, folds == "chronological", seed, lambda done: say(f"Training: {done:.0%}")
    )
    findings = evaluate(held, chosen, sizes, seed, table.simulated, folds)
    notes = (*table.notes, *column_notes(table, held.columns or ()))
    if looks is None and (usual := profile.decision.looks):
        if usual <= (offered := looks_on_offer(held)):
            looks = usual
        else:
            why = f"as these items have {offered:.3g} on offer"
            notes += (f"The profile's effort of {usual:g} looks is not evaluated, {why}.",)
    if looks is not None:
        by_looks, bins = error_by_looks(held, looks, seed)
        findings = replace(findings, looks=by_looks, queue_reliability=bins)
    if not with_learning_curve:
        return replace(findings, notes=notes)
    say("Varying the calibration's length")
    points = tuple(learning_curve(known, config, findings.detail_size, seed))
    return replace(findings, notes=notes, learning=points)
