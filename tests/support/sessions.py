"""A whole session written faster than real time, by the parts that the engine uses."""

import numpy as np
from PIL import Image

from cbci_engine import events
from cbci_engine.acquisition import lsl
from cbci_engine.acquisition.member import MemberRig
from cbci_engine.profile import Images, Profile
from cbci_engine.signals.evidence import BETA_POWER, EpochCollector
from cbci_engine.simulation import devices
from cbci_engine.simulation.analyst import Analyst
from cbci_engine.simulation.calibration import synthesise_votes
from cbci_engine.simulation.members import simulated_member
from cbci_engine.simulation.people import Scene
from cbci_engine.storage.models.files import save
from cbci_engine.storage.session.folder import Session
from cbci_engine.storage.session.listing import KnownItems, list_work
from cbci_engine.storage.xdf_writer import XdfWriter
from cbci_engine.voting.calibration import calibrate_team
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.team.decision import Team
from cbci_engine.voting.votes import Observation

NAMES = ("Zoë <b>", "=B", "../C")


def write_session(root, trials=36):
    """The last six items have no truth."""
    (root / "images").mkdir()
    members = tuple(simulated_member(name, str(n)) for n, name in enumerate(NAMES))
    profile = Profile(
        name="<script>x</script>", images=Images(folder=str(root / "images")), members=members
    )
    session = Session.create(root / "session", profile, seed=0)
    session.log(events.MarkedSimulated("a test"))
    calibrated = calibrate_team(synthesise_votes(profile, 0, 120), TrainingConfig.of(profile), True)
    writer, seats = XdfWriter(session.folder / "signals.xdf"), {}
    session.log(events.RecordingStarted("signals.xdf"))
    for place, member in enumerate(members):
        save(path := session.unused_path("models/model", ".npz"), calibrated[member.name])
        session.log(
            events.ModelAdopted(member.name, f"models/{path.name}", calibrated[member.name].report)
        )
        rig, streams = MemberRig(member, profile), {}
        for signal, spec in (("eeg", devices.eeg_spec("", 256)), ("gaze", devices.gaze_spec(""))):
            streams[signal] = writer.add_stream(lsl.stream_info(spec).as_xml())
            session.log(events.StreamRecorded(member.name, signal, "signals.xdf", streams[signal]))
            rig.bind(signal, spec)
        seats[member.name] = (Analyst(0, place, 1, 100.0, 256), rig, streams)
    for trial in range(1, trials + 1):
        Image.new("L", (16, 16), trial).save(root / "images" / f"{trial}.png")
    for event in list_work(profile, 0, KnownItems.of(session.state)).as_events():
        session.log(event)
    for trial in range(1, trials + 1):
        scene, onset_t = Scene.of(item := f"{trial}.png", None, 1, share=0.4), 100.0 + 3 * trial
        session.log(
            events.TrialStarted(trial, item, "triage", scene.truth if trial <= trials - 6 else None)
        )
        observed = [
            _sit(session, writer, name, *seat, trial, scene, onset_t)
            for name, seat in seats.items()
        ]
        session.log(
            events.BetaMeasured(
                trial, {o.vote.member: o.evidence.features[BETA_POWER] for o in observed}
            )
        )
        team = Team(calibrated)
        recent = session.state.team.recent
        votes = [team.weigh_observation(o, True, recent.get(o.vote.member, ())) for o in observed]
        session.log(team.decide(trial, votes, True))
    session.log(events.Overridden(2, "yes", "<img src=x onerror=alert(1)>", "operator"))
    writer.close()
    session.hashes["signals.xdf"] = writer.file.digest.hexdigest()
    session.close()
    return root


def _sit(session, writer, name, analyst, rig, streams, trial, scene, onset_t):
    judgement, collector = analyst.look(scene, onset_t), EpochCollector(onset_t, ("eeg", "gaze"))
    collector.answer_t = onset_t + min(judgement.rt_s, 1.8)
    session.log(events.StimulusShown(trial, name, onset_t))
    session.log(vote := events.VoteCast(trial, name, judgement.answer, onset_t, collector.answer_t))
    for until_t in onset_t + np.linspace(-0.25, 2.5, 6):
        for signal, chunk in zip(streams, analyst.signals_until(until_t), strict=True):
            writer.write(streams[signal], *chunk)
            rig.push(signal, chunk)
    collector.poll(rig.signals)
    return Observation(vote, collector.evidence())
