"""A calibration synthesised faster than real time, through the same signal path as a live one."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from cbci_engine.acquisition.member import MemberRig
from cbci_engine.conditions import TaskConditions
from cbci_engine.events import BurstStarted, VoteCast
from cbci_engine.profile import Member, Profile
from cbci_engine.rsvp.calibration import calibrate_viewers
from cbci_engine.rsvp.flashes import Flashes, labelled_flashes
from cbci_engine.signals.burst import BurstEpochs
from cbci_engine.signals.evidence import EpochCollector
from cbci_engine.simulation import devices, head
from cbci_engine.simulation.analyst import Analyst
from cbci_engine.simulation.people import Scene, pace_of
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.tasks.bursts import burst_truths
from cbci_engine.tasks.items import block_truths
from cbci_engine.voting.calibration import calibrate_team
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.votes import LabelledObservation, Observation, VoteTable

_BETWEEN_TRIALS_S = 1.5
_PREPARATION_S = 0.1
_SOUND_S = 2.5
_DEMO_TRIALS = 200
_DEMO_BURSTS = (10, 80)


def synthesise_votes(profile: Profile, seed: int, trials: int) -> VoteTable:
    """The calibration trials of every member who has EEG."""
    truths = block_truths(trials, profile.calibration.target_share, np.random.default_rng(seed))
    scenes = {f"rehearsal-{n:04d}": truth for n, truth in enumerate(truths)}
    named = {item: Scene.of(item, truth, seed) for item, truth in scenes.items()}
    wearers = [member for member in profile.members if member.eeg]
    with ThreadPoolExecutor(2) as pool:
        sit = partial(_sit, profile=profile, seed=seed, scenes=named)
        return VoteTable.joined(list(pool.map(sit, wearers, range(len(wearers)))))


def synthesise_bursts(profile: Profile, seed: int, bursts: int, images: int) -> dict[str, Flashes]:
    rng, rate_hz = np.random.default_rng(seed), profile.rsvp.pace[0]
    planned = []
    for number in range(bursts):
        truths = burst_truths(images, profile.calibration.target_share, rng)
        items = tuple(f"rehearsal-{number}-{n}" for n in range(images))
        xs = tuple(
            Scene.of(i, t, seed).x if t == "yes" else None
            for i, t in zip(items, truths, strict=True)
        )
        planned.append(BurstStarted(number, "calibration", rate_hz, items, tuple(truths), xs))
    wearers = [member for member in profile.members if member.eeg]
    return {m.name: _watch(m, place, profile, seed, planned) for place, m in enumerate(wearers)}


def store_simulated_models(
    profile: Profile, seed: int, repository: ModelRepository, trials: int = _DEMO_TRIALS
) -> None:
    if profile.task.kind == "film":
        return
    if profile.is_rsvp:
        flashes = synthesise_bursts(profile, seed, *_DEMO_BURSTS)
        for member, viewer in calibrate_viewers(flashes, profile, {}, True).viewers.items():
            repository.put_viewer(member, viewer, flashes[member])
        return
    table = synthesise_votes(profile, seed, trials)
    config = replace(TrainingConfig.of(profile), task=TaskConditions.of(profile, "triage"))
    calibrated = calibrate_team(table, config, simulated=True)
    for member, rows in table.by_member():
        repository.put(member, calibrated[member], table[rows])


def _sit(
    member: Member, place: int, profile: Profile, seed: int, scenes: dict[str, Scene]
) -> VoteTable:
    analyst, rig = _seat(member, place, profile, seed)
    cast, collecting, onset_t, task = [], [], 3.0, profile.task
    for number, (item, scene) in enumerate(scenes.items()):
        sound_s = _SOUND_S if profile.task.kind == "speech" else None
        judgement = analyst.look(scene, onset_t, sound_s, pace_of(profile.task))
        collector = EpochCollector(onset_t, ("eeg", "gaze"))
        collector.answer_t = onset_t + judgement.rt_s
        rating = judgement.rating if profile.task.rating else None
        vote = VoteCast(
            number, member.name, judgement.answer, onset_t, collector.answer_t, rating, sound_s
        )
        cast.append((vote, collector, item, scene.truth))
        until_t = collector.last_needed_t
        onset_t = max(until_t + 0.2, collector.answer_t + _BETWEEN_TRIALS_S)
        if profile.is_queue and number < len(scenes) - 1:
            onset_t = collector.answer_t + task.gap_s + task.fixation_s
            until_t = min(until_t, onset_t - _PREPARATION_S)
        _record(analyst, rig, until_t)
        collecting.append(collector)
        for each in collecting:
            each.poll(rig.signals)
        collecting = [each for each in collecting if each.waiting_for]
    return VoteTable.of(
        [LabelledObservation(Observation(v, own.evidence()), i, t) for v, own, i, t in cast]
    )


def _watch(
    member: Member, place: int, profile: Profile, seed: int, planned: list[BurstStarted]
) -> Flashes:
    analyst, rig = _seat(member, place, profile, seed)
    flashes, onset_t = [], 3.0
    for burst in planned:
        signals = BurstEpochs()
        for count, (item, truth) in enumerate(zip(burst.items, burst.truths, strict=True), start=1):
            analyst.glimpse(Scene.of(item, truth, seed), onset_t, burst.rate_hz)
            signals.onsets_t.append(onset_t)
            onset_t += 1 / burst.rate_hz if count < len(burst.items) else 2.0
            if count % 20 == 0 or count == len(burst.items):
                _record(analyst, rig, onset_t - 0.2)
                signals.poll(rig.signals.flashes)
        flashes += labelled_flashes(burst, signals.epochs)
    return Flashes.of(flashes)


def _seat(member: Member, place: int, profile: Profile, seed: int) -> tuple[Analyst, MemberRig]:
    # Epochs hold nothing above 28 Hz, so the head's own rate gives the same ones far sooner.
    analyst = Analyst(seed, place, 0, 0.0, head.RATE_HZ, profile.contact.mains_hz)
    rig = MemberRig(member, profile)
    rig.bind("eeg", devices.eeg_spec("", head.RATE_HZ))
    rig.bind("gaze", devices.gaze_spec(""))
    return analyst, rig


def _record(analyst: Analyst, rig: MemberRig, until_t: float) -> None:
    for signal, chunk in zip(
        ("eeg", "gaze"), analyst.signals_until(until_t + 0.05) or (), strict=False
    ):
        rig.push(signal, chunk)
