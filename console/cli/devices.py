"""The technician's commands: streams, contact, recordings and the installation."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from cbci_engine.errors import InputError
from console.cli.output import Json, print_json, print_table, say

if TYPE_CHECKING:
    from cbci_engine.events import MemberContact

app = typer.Typer()

Peers = Annotated[list[str] | None, Option("--peer", help="Also look on this host. Repeats.")]
File = Annotated[Path, Argument(help="BDF, EDF, BrainVision, EEGLAB, FIF, EyeLink ASC or XDF.")]


@app.command()
def streams(peer: Peers = None, as_json: Json = False) -> None:
    """List the LSL streams in reach."""
    import msgspec

    from cbci_engine.acquisition import discovery, lsl
    from cbci_engine.signals.stream import address_of

    lsl.allow_peers(peer or ())
    specs = discovery.discover()
    if not specs:
        say("No stream is in reach. Start the connectors, and name other computers with --peer.")
    if as_json:
        print_json({"streams": msgspec.to_builtins(specs)})
    else:
        rows = ((address_of(s, specs), s.kind, f"{s.rate_hz:g}", len(s.channels)) for s in specs)
        print_table(("stream", "type", "rate_hz", "channels"), rows)


@app.command()
def check(
    stream: Annotated[str, Option(help="NAME checks all of that name; NAME@HOST only one.")],
    cap: Annotated[int | None, Option(help="32 or 64, for BioSemi's pin labels.")] = None,
    seconds: Annotated[float, Option(min=1, max=3600, help="How long to listen.")] = 4,
    box: Annotated[int | None, Option(min=1, max=4, help="One box of a daisy chain.")] = None,
    reference: Annotated[list[str] | None, Option(help="A reference electrode. Repeats.")] = None,
    mains: Annotated[int | None, Option(help="50 or 60 Hz.")] = None,
    impedance: Annotated[str | None, Option(help="The device's impedance stream.")] = None,
    profile: Annotated[
        str | None, Option(help="Take limits, peers and channels from this.")
    ] = None,
    peer: Peers = None,
    as_json: Json = False,
) -> None:
    """Check each electrode's contact. Exits with 1 if any needs work."""
    from msgspec.structs import replace

    from cbci_engine.acquisition import discovery, lsl
    from cbci_engine.acquisition.check import check_contact, members_wearing
    from cbci_engine.profile import Profile, Source
    from cbci_engine.signals.advice import is_dead, to_fix
    from cbci_engine.storage.profiles import find_profile, load_profile

    for flag, value, allowed in (("--cap", cap, (32, 64)), ("--mains", mains, (50, 60))):
        if value not in (None, *allowed):
            raise InputError(f"{flag} is {value}. Allowed: {allowed[0]} or {allowed[1]}.")
    base = load_profile(find_profile(profile)) if profile else Profile()
    lsl.allow_peers([*base.network.peers, *(peer or ())])
    given = {"cap": cap, "box": box, "reference": reference}
    keys = {key: value for key, value in given.items() if value}
    meter = Source.parse(impedance) if impedance else None
    members = [
        member
        for source, spec in discovery.resolve(Source.parse(stream)).items()
        for member in members_wearing([spec], keys | {"host": source.host}, meter, base.members)
    ]
    if not cap and members[0].eeg and members[0].eeg.cap:
        say(f"Taking the cap to have {members[0].eeg.cap} channels; --cap says otherwise.")
    limits = replace(base.contact, mains_hz=mains or base.contact.mains_hz)
    contacts = check_contact(Profile(contact=limits, members=tuple(members)), seconds)
    _print_contacts(contacts, as_json)
    # A daisy chain always lists four boxes, so an absent one is no fault while another is worn.
    chained = {member.name for member in members if member.eeg and member.eeg.box}
    worn = [c for c in contacts if not (c.member in chained and is_dead(c))] or contacts
    raise typer.Exit(int(any(to_fix(contact) or contact.warnings for contact in worn)))


def _print_contacts(contacts: list["MemberContact"], as_json: bool) -> None:
    from msgspec import to_builtins

    from cbci_engine.signals.advice import advise, is_dead, to_fix

    if as_json:
        members = [
            {
                "name": contact.member,
                "live": not is_dead(contact),
                "channels": to_builtins([c for c in contact.channels if not c.is_reference]),
                "references": to_builtins([c for c in contact.channels if c.is_reference]),
                "warnings": contact.warnings,
            }
            for contact in contacts
        ]
        print_json({"members": members})
        return
    for contact in contacts:
        faulty = to_fix(contact)
        print(f"{contact.member}: {len(faulty)} of {len(contact.channels)} electrodes need work")
        for warning in contact.warnings:
            print(warning)
        if faulty and not is_dead(contact):
            rows = ((channel.label, channel.pin, *advise(channel)) for channel in faulty)
            print_table(("electrode", "pin", "finding", "what to do"), rows)


@app.command()
def markers(
    profile: Annotated[str | None, Argument(help="Its streams, and what its markers mean.")] = None,
    stream: Annotated[list[str] | None, Option(help="NAME, or NAME@HOST. Repeats.")] = None,
    seconds: Annotated[float, Option(min=0.1, help="How long to listen.")] = 60,
    peer: Peers = None,
    as_json: Annotated[bool, Option("--json", help="Print a line of JSON for each.")] = False,
) -> None:
    """Show markers and trigger codes as they arrive. Exits with 1 if none comes, or none fits."""
    import msgspec

    from cbci_engine.acquisition import discovery, listening, lsl
    from cbci_engine.profile import Profile, Source
    from cbci_engine.signals.marker_tally import MarkerTally
    from cbci_engine.signals.markers import MarkerMeanings, kind_of
    from cbci_engine.storage.profiles import find_profile, load_profile

    if not (profile or stream):
        raise InputError("Name a profile, or a --stream.")
    base = load_profile(find_profile(profile)) if profile else Profile()
    lsl.allow_peers([*base.network.peers, *(peer or ())])
    members = base.members
    if stream:
        members = tuple(listening.members_sending(discovery.resolve(*map(Source.parse, stream))))
    meanings, tally = (
        base.markers and MarkerMeanings(base.markers),
        MarkerTally(base.markers, not base.is_rsvp),
    )
    say(f"Listening for {seconds:g} s. Ctrl+C stops.")
    for marker in listening.listen(Profile(members=members), seconds):
        tally.add(marker.label, marker.at_t)
        code = kind_of(marker.label) if marker.label.isdecimal() else marker.label
        meaning = (meanings.read(marker.label)[0] or "nothing") if meanings else ""
        line = f"{marker.member}: {code}" + f" (arrives as {marker.label})" * (code != marker.label)
        line += f" means {meaning}" * bool(meaning)
        print(msgspec.json.encode(marker).decode() if as_json else line, flush=True)
    if problem := tally.problem() if tally.seen() else "No marker or trigger code arrived.":
        say(f"cbci: {problem}")
        raise typer.Exit(1)


@app.command()
def record(
    stream: Annotated[list[str], Option(help="NAME, or NAME@HOST. Repeats.")],
    seconds: Annotated[float, Option(min=0.1, help="How long to record.")],
    out: Annotated[Path, Option(help="The session's folder: new, or empty.")],
    peer: Peers = None,
) -> None:
    """Record streams through the engine. Exits with 1 if one failed on the way."""
    from cbci_engine.acquisition import discovery, lsl
    from cbci_engine.profile import Network, Profile, Source, Storage
    from cbci_engine.service.loop import Engine
    from cbci_engine.service.recording import record_for
    from cbci_engine.storage.models.repository import ModelRepository
    from cbci_engine.storage.session.folder import (
        Session,
        claimed,
        make_session_folder,
        require_unused,
    )
    from console.cli.live import stop_on_signals

    require_unused(out)
    lsl.allow_peers(peer or ())
    sources = list(discovery.resolve(*map(Source.parse, stream)))
    network, storage = Network(peers=tuple(peer or ())), Storage(also_record=tuple(sources))
    with claimed(make_session_folder(out)):
        session = Session.create(out, Profile(name="recording", network=network, storage=storage))
        say(f"Recording {', '.join(map(str, sources))} for {seconds:g} s. Ctrl+C ends early.")
        alarms = record_for(
            stop_on_signals(Engine(session, ModelRepository(), None)), session, seconds
        )
    for alarm in alarms:
        say(alarm)
    print(session.folder)
    raise typer.Exit(int(bool(alarms)))


@app.command()
def inspect(file: File, as_json: Json = False) -> None:
    """List a recording's streams and events."""
    from cbci_engine.signals.markers import kind_of
    from cbci_engine.storage.recordings.reading import read_recording

    recording = read_recording(file)
    for note in recording.notes:
        say(note)
    header = ("name", "type", "rate", "channels", "samples")
    rows = [
        (
            each.spec.name,
            each.spec.kind,
            each.spec.rate_hz,
            len(each.spec.channels),
            len(each.times),
        )
        for each in recording.streams
    ]
    counts = dict(sorted(Counter(label for _, label in recording.events).items()))
    if as_json:
        described = [dict(zip(header, row, strict=True)) for row in rows]
        print_json({"streams": described, "events": counts, "notes": recording.notes})
        return
    print_table(header, rows)
    print()
    print_table(("event", "count"), counts.items())
    if high := [label for label in counts if label.isdecimal() and kind_of(label) != label]:
        say(f"The unused inputs idle high, so {high[0]} is {kind_of(high[0])}. Either will do.")


@app.command()
def replay(
    file: File,
    name: Annotated[str | None, Option(help="The stream's name; the file's by default.")] = None,
    loop: Annotated[bool, Option("--loop", help="Start again at the end.")] = False,
    speed: Annotated[float, Option(min=0.01, max=1000, help="The engine accepts only 1.")] = 1.0,
    wait: Annotated[float, Option(min=0, help="Seconds to wait for a listener.")] = 10.0,
) -> None:
    """Stream a recording over LSL, with its events as markers."""
    from cbci_engine.acquisition import replay as player
    from cbci_engine.storage.recordings.reading import read_recording

    chosen = player.streams_to_replay(recording := read_recording(file), name)
    for note in recording.notes:
        say(note)
    if not chosen:
        raise InputError(f"{file} holds no samples.")
    names = ", ".join(stream.spec.name for stream in chosen)
    player.replay(chosen, speed, loop, wait, lambda: say(f"Streaming {names}. Ctrl+C stops."))


@app.command()
def actiview(
    channels: Annotated[int, Option(min=1, max=256, help="EEG channels that ActiView sends.")],
    rate: Annotated[int, Option(min=128, max=16384, help="ActiView's rate after decimation.")],
    port: Annotated[int, Option(min=1, max=65535, help="As on ActiView's TCP Server tab.")],
    host: Annotated[str, Option(help="The computer that runs ActiView.")] = "127.0.0.1",
    ex: Annotated[bool, Option(help="ActiView adds the 8 EX electrodes.")] = True,
    other: Annotated[int, Option(min=0, max=48, help="Sensor, Jazz and AIB channels.")] = 0,
    status: Annotated[bool, Option(help="ActiView adds the status channel.")] = True,
    name: Annotated[str, Option(help="The LSL stream's name.")] = "BioSemi",
) -> None:
    """Bridge ActiView's TCP server to LSL."""
    from cbci_engine.acquisition.actiview import ActiViewLayout, bridge

    bridge(host, port, ActiViewLayout(channels, rate, ex, other, status), name, say)


@app.command()
def doctor() -> None:
    """Check the installation and say how to mend it. Exits with 1 if something is wrong."""
    from console.cli.doctor import examine

    findings = list(examine())
    print_table(
        ("check", "result", ""), ((n, "ok" if ok else "PROBLEM", t) for n, ok, t in findings)
    )
    raise typer.Exit(int(not all(ok for _, ok, _ in findings)))
