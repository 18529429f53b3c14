"""A calibration synthesised faster than real time, through the same signal path as a live one."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from cbci_engine.acquisition.member import MemberRig
from cbci_engine.events import VoteCast
from cbci_engine.fusion.calibration import calibrate_team
from cbci_engine.models.recipe import Recipe
from cbci_engine.models.votes import LabelledObservation, Observation, VoteTable
from cbci_engine.profile import Member, Profile
from cbci_engine.signals.evidence import Gatherer
from cbci_engine.simulation import devices, head
from cbci_engine.simulation.analyst import Analyst
from cbci_engine.simulation.people import Scene
from cbci_engine.storage.models import Shelf
from cbci_engine.tasks.items import block_truths

_BETWEEN_TRIALS_S = 1.5
_DEMO_TRIALS = 200


def rehearse(profile: Profile, seed: int, trials: int) -> VoteTable:
    """The calibration trials of every member who has EEG."""
    truths = block_truths(trials, profile.calibration.target_share, np.random.default_rng(seed))
    scenes = {f"rehearsal-{n:04d}": truth for n, truth in enumerate(truths)}
    named = {item: Scene.of(item, truth, seed) for item, truth in scenes.items()}
    wearers = [member for member in profile.members if member.eeg]
    with ThreadPoolExecutor(2) as pool:
        sit = partial(_sit, profile=profile, seed=seed, scenes=named)
        return VoteTable.joined(list(pool.map(sit, wearers, range(len(wearers)))))


def arrive_calibrated(profile: Profile, seed: int, shelf: Shelf) -> None:
    table = rehearse(profile, seed, _DEMO_TRIALS)
    calibrated = calibrate_team(table, Recipe.of(profile), simulated=True)
    for member, rows in table.by_member():
        shelf.put(member, calibrated[member], table[rows])


def _sit(
    member: Member, place: int, profile: Profile, seed: int, scenes: dict[str, Scene]
) -> VoteTable:
    # Epochs hold nothing above 14 Hz, so the head's own rate gives the same ones far sooner.
    analyst = Analyst(seed, place, 0, 0.0, head.RATE_HZ, profile.contact.mains_hz)
    rig = MemberRig(member, profile)
    rig.bind("eeg", devices.eeg_spec("", head.RATE_HZ))
    rig.bind("gaze", devices.gaze_spec(""))
    rows, onset_t = [], 3.0
    for number, (item, scene) in enumerate(scenes.items()):
        judgement = analyst.look(scene, onset_t)
        gatherer = Gatherer(onset_t, ("eeg", "gaze"))
        gatherer.answer_t = onset_t + judgement.rt_s
        chunks = analyst.signals_until(gatherer.last_needed_t + 0.05) or ()
        for signal, chunk in zip(("eeg", "gaze"), chunks, strict=True):
            rig.push(signal, chunk)
            rig.traces[signal].clear()
        gatherer.poll(rig.signals)
        rating = judgement.rating if profile.task.rating else None
        vote = VoteCast(number, member.name, judgement.answer, onset_t, gatherer.answer_t, rating)
        rows.append(LabelledObservation(Observation(vote, gatherer.evidence()), item, scene.truth))
        onset_t = max(gatherer.last_needed_t + 0.2, gatherer.answer_t + _BETWEEN_TRIALS_S)
    return VoteTable.of(rows)
