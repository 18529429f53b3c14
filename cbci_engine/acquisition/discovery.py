"""Finding streams by name and host."""

import math
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from xml.etree.ElementTree import ParseError

from cbci_engine.acquisition import lsl
from cbci_engine.errors import InputError
from cbci_engine.profile import Source
from cbci_engine.signals.stream import StreamSpec, address_of
from cbci_engine.threads import in_thread

SEARCH_S = 1.2
_SEARCHES = 5
_FORGET_AFTER_S = 4.0  # liblsl asks every 1.75 s, and one answer may be lost


class StreamFinder:
    """The streams in reach, at no wait.

    liblsl looks up its peers' names once, and silently leaves out those it cannot find, such as a
    computer that is still off. So the search starts afresh every `renew_s` while it is in use.
    """

    def __init__(self, renew_s: float = 10.0) -> None:
        self.resolver = lsl.pylsl.ContinuousResolver(forget_after=_FORGET_AFTER_S)
        self._renew_s, self._renew_t = renew_s, lsl.clock() + renew_s

    def found(self, renews: bool = True) -> list[Any]:
        if renews and lsl.clock() > self._renew_t:
            self._renew_t = math.inf
            in_thread(self._renew)
        return list(self.resolver.results())

    def _renew(self) -> None:
        fresh = lsl.pylsl.ContinuousResolver(forget_after=_FORGET_AFTER_S)
        time.sleep(SEARCH_S)  # until it knows all that the old one does
        self.resolver, self._renew_t = fresh, lsl.clock() + self._renew_s


def matches(source: Source, name: str, source_id: str, hostname: str) -> bool:
    return _identity(name, source_id, hostname).is_named_by(source)


def choose(source: Source, found: Iterable[Any]) -> Any | None:
    """The one stream that `source` means. Neither a name nor a source id need be unique."""
    infos = {i.uid(): i for i in found if matches(source, i.name(), i.source_id(), i.hostname())}
    if len(infos) > 1:
        raise ambiguity(
            source, [_identity(i.name(), i.source_id(), i.hostname()) for i in infos.values()]
        )
    return next(iter(infos.values()), None)


def _identity(name: str, source_id: str, hostname: str) -> StreamSpec:
    return StreamSpec(name, "", 0.0, (), source_id=source_id, hostname=hostname)


def ambiguity(source: Source, specs: Sequence[StreamSpec]) -> InputError:
    hosts = sorted(address_of(spec, specs).host for spec in specs)
    if len(set(hosts)) < len(hosts):
        advice = "Nothing tells them apart, so rename or stop all but one"
    else:
        advice = "Name one host of"
    return InputError(f"{len(specs)} streams match {source}. {advice}: {', '.join(hosts)}.")


def resolve(*sources: Source) -> dict[Source, StreamSpec]:
    """The streams asked for, each under an address that means no other.

    A name alone asks for all of that name, and one with a host for exactly one.
    """
    specs, resolved = discover_named(*sources), dict[Source, StreamSpec]()
    for source in sources:
        named = [spec for spec in specs if spec.is_named_by(source)]
        for spec in named:
            address = source if source.host else address_of(spec, named)
            if len(twins := [each for each in named if each.is_named_by(address)]) > 1:
                raise ambiguity(address, twins)
            if spec not in resolved.values():
                resolved[address] = spec
    return resolved


def discover(wait_s: float = SEARCH_S) -> list[StreamSpec]:
    """Every stream in reach, with its channels."""
    with ThreadPoolExecutor(8) as pool:
        specs = [spec for spec in pool.map(_describe, lsl.pylsl.resolve_streams(wait_s)) if spec]
    return sorted(specs, key=lambda spec: (spec.name, spec.source.host, spec.hostname))


def discover_named(*sources: Source) -> list[StreamSpec]:
    """All the streams that match any of `sources`, each of which must match one."""
    for _ in range(_SEARCHES):
        specs = discover()
        named = {source: [spec for spec in specs if spec.is_named_by(source)] for source in sources}
        if all(named.values()):
            return [spec for spec in specs if any(spec in group for group in named.values())]
    absent = next(source for source in sources if not named[source])
    others = ", ".join(str(address_of(spec, specs)) for spec in specs) or "none"
    raise InputError(f"No stream {absent} was found. Streams in reach: {others}.")


def _describe(info: Any) -> StreamSpec | None:
    try:
        return StreamSpec.from_xml(lsl.pylsl.StreamInlet(info, recover=False).info(3.0).as_xml())
    except (RuntimeError, ParseError):  # pylsl's errors are all the former
        return None
