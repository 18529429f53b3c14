"""Commands for analysts' stations, here or on other computers."""

from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from cbci_engine.errors import InputError
from console.cli.live import SessionFolder, require_display

if TYPE_CHECKING:
    from cbci_engine.protocol.remote import RemoteLink

app = typer.Typer()

_PATIENCE_S = 5.0
MemberName = Annotated[str, Argument(help="Whose station this is.")]


@app.command()
def station(
    member: MemberName,
    session: SessionFolder = None,
    screen: Annotated[int | None, Option(min=1, help="Which screen to fill, from 1.")] = None,
    windowed: Annotated[bool, Option("--windowed", help="Do not fill the screen.")] = False,
    engine: Annotated[str | None, Option(help="HOST:PORT of another computer's engine.")] = None,
    pair: Annotated[bool, Option("--pair", help="Ask for the pairing code.")] = False,
) -> None:
    """Open one analyst's station, on this computer's engine or on the one it is paired with."""
    from cbci_engine.protocol import link, pairing

    if session and (engine or pair):
        raise InputError("--session names an engine on this computer, and --engine one on another.")
    is_paired = member.casefold() in pairing.remembered("station")
    remote = engine or pair or (is_paired and not session and not link.running_engines())
    joined = (
        _reach(member, engine, pair)
        if remote
        else link.StationLink(link.find_engine(session), member)
    )
    require_display()
    from console.station.station import run_station

    run_station(joined, screen, windowed)


@app.command("pair")
def pair_station(
    member: MemberName,
    address: Annotated[
        str | None, Argument(help="This computer's, as the station sees it.")
    ] = None,
    session: SessionFolder = None,
    undo: Annotated[bool, Option("--undo", help="Unpair, and close the port.")] = False,
) -> None:
    """On the engine's computer: let a member's station join from another one."""
    from cbci_engine.protocol import link, messages, pairing

    if bool(address) == undo:
        raise InputError(f"Give --undo, or one address of: {', '.join(pairing.own_addresses())}.")
    console = link.ConsoleLink(link.find_engine(session), wants_displays=False)
    try:
        console.send(messages.Pair(member, address))
        for reply in console.receive(_PATIENCE_S):
            if isinstance(reply, messages.Refused):
                raise InputError(reply.text)
            if isinstance(reply, messages.Paired):
                print(reply.instructions or f"{member} is unpaired.")
                return
    finally:
        console.close()
    raise InputError("The engine does not answer.")


def _reach(member: str, place: str | None, asks_for_code: bool) -> "RemoteLink":
    from msgspec.structs import replace

    from cbci_engine.acquisition.lsl import clock
    from cbci_engine.protocol import pairing
    from cbci_engine.protocol.remote import RemoteLink

    known = pairing.remembered("station").get(member.casefold())
    if known and not asks_for_code:
        host, port = pairing.split_place(place or known.place)
        return RemoteLink(replace(known, host=host, port=port), clock)
    if not place:
        raise InputError("Name the engine with --engine HOST:PORT, as its console shows.")
    pairing.split_place(place)
    typed = pairing.Pairing.typed(member, place, typer.prompt("Pairing code"))
    if not (joined := RemoteLink(typed, clock)).is_answered(_PATIENCE_S):
        joined.close()
        raise InputError(
            f"No engine at {place} takes that code for {member}. "
            "Check the name, the code, the cable and the firewall."
        )
    pairing.remember("station", member, typed)
    return joined
