"""Four simulated viewers of ninety cuts, through the film analysis."""

import numpy as np

from cbci_engine.analysis.film import responses
from cbci_engine.analysis.film.report import summarise
from cbci_engine.events import Cut
from cbci_engine.profile import EegSource
from cbci_engine.signals.eeg import EegPipeline
from cbci_engine.signals.montage import CAPS, find_montage
from cbci_engine.simulation.analyst import Analyst
from cbci_engine.simulation.devices import eeg_spec


def findings(planted_uv, seed=0):
    rng = np.random.default_rng(seed)
    cuts = [Cut(n, 3 + 2.2 * n, 2.2, 2.2, *rng.random(4)) for n in range(90)]
    epochs, montage = [], find_montage(eeg_spec("").channels, EegSource("x", cap=64))
    for place in range(4):
        analyst = Analyst(seed, place, 0, 0.0, 256)
        pipeline = EegPipeline(montage, 256, responses.HIGHPASS_HZ, responses.RATE_HZ)
        for cut in cuts:
            analyst.head.cut(cut.time_s, planted_uv)
            eeg = analyst.signals_until(cut.time_s + 1.2)[0]
            pipeline.push(eeg.times, pipeline.microvolts(eeg.samples))
            epochs.append(
                responses.CutEpoch(
                    str(place), "<clip>", cut, pipeline.cut(cut.time_s, responses.AROUND_CUT)
                )
            )
    return summarise(epochs, CAPS[64], {}, simulated=True)
