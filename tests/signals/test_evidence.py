import numpy as np
import pytest

from cbci_engine.signals.epochs import STIMULUS
from cbci_engine.signals.evidence import EpochCollector, MemberSignals
from tests.support.waves import EVENT_T, pipeline, recording


def gather(times, samples, pieces=1):
    """Returns the gatherer, and whether it had a draft while it still waited."""
    signals, collector, drafted = (
        MemberSignals(pipeline()),
        EpochCollector(EVENT_T, ("eeg",)),
        False,
    )
    collector.answer_t = EVENT_T + 0.6
    for part in np.array_split(np.arange(len(times)), pieces):
        signals.eeg.push(times[part], signals.eeg.microvolts(samples[part]))
        collector.poll(signals)
        drafted |= bool(collector.waiting_for and collector.draft())
    return collector, drafted


@pytest.mark.parametrize("jitter_s", [0.003, 0.012])
def test_evidence_drafted_early_is_what_one_late_poll_gives(rng, jitter_s):
    times, samples = recording()
    times += np.repeat(rng.normal(0, jitter_s, len(times)), 27)[: len(times)]
    samples += rng.normal(0, 10, samples.shape)
    (often, drafted), (once, _) = gather(times, samples, 900), gather(times, samples)
    assert drafted
    np.testing.assert_array_equal(often.evidence().eeg.values, once.evidence().eeg.values)
    assert often.evidence().features == once.evidence().features != {}


@pytest.mark.parametrize("length_s", [0.02, 0.05, 0.1, 0.5])
@pytest.mark.parametrize("start_s", [1.3, 1.4, 1.45, 1.49, 1.51])
def test_a_gap_near_the_end_gives_right_evidence_or_none(start_s, length_s):
    times, samples = recording()
    samples -= samples[:, 1:2] - samples[0, 1]
    kept = (times < EVENT_T + start_s) | (times > EVENT_T + start_s + length_s)
    evidence = gather(times[kept], samples[kept], 300)[0].evidence()
    if evidence.eeg is None:
        assert evidence.missing == {"eeg": "gap in the signal"}
    else:
        whole = gather(times, samples)[0].evidence()
        np.testing.assert_allclose(evidence.eeg.values, whole.eeg.values, atol=0.7)


def test_a_draft_is_withdrawn_when_the_samples_after_it_show_a_gap():
    times, samples = recording()
    collector, drafted = gather(times + (times > EVENT_T + 1.52), samples, 900)
    assert drafted
    assert collector.evidence().missing == {"eeg": "gap in the signal"}


def test_one_late_stamp_at_the_end_spoils_the_draft_but_not_the_epoch():
    times, samples = recording()
    late = (times > EVENT_T + 1.45) & (times < EVENT_T + 1.463)
    cz = gather(times + 0.05 * late, samples, 1)[0].evidence().eeg.values[0, 0]
    assert STIMULUS.offsets(32)[cz.argmax()] == pytest.approx(0.53, abs=0.04)
