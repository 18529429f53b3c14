"""Finding streams by name and host."""

import math
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from xml.etree.ElementTree import ParseError

from cbci_engine.acquisition import lsl
from cbci_engine.errors import InputError
from cbci_engine.profile import Source
from cbci_engine.signals.stream import StreamSpec
from cbci_engine.threads import meanwhile

SEARCH_S = 1.2
_SEARCHES = 5
_FORGET_AFTER_S = 4.0  # liblsl asks every 1.75 s, and one answer may be lost


class Lookout:
    """The streams in reach, at no wait.

    liblsl looks up its peers' names once, and silently leaves out those it cannot find, such as a
    computer that is still off. So the search starts afresh every `renew_s` while it is in use.
    """

    def __init__(self, renew_s: float = 10.0) -> None:
        self.resolver = lsl.pylsl.ContinuousResolver(forget_after=_FORGET_AFTER_S)
        self._renew_s, self._renew_t = renew_s, lsl.clock() + renew_s

    def found(self) -> list[Any]:
        if lsl.clock() > self._renew_t:
            self._renew_t = math.inf
            meanwhile(self._renew)
        return list(self.resolver.results())

    def _renew(self) -> None:
        fresh = lsl.pylsl.ContinuousResolver(forget_after=_FORGET_AFTER_S)
        time.sleep(SEARCH_S)  # until it knows all that the old one does
        self.resolver, self._renew_t = fresh, lsl.clock() + self._renew_s


def matches(source: Source, name: str, source_id: str, hostname: str) -> bool:
    hosts = ("", source_id.casefold(), hostname.casefold())
    return source.stream.casefold() == name.casefold() and source.host.casefold() in hosts


def choose(source: Source, found: Iterable[Any]) -> Any | None:
    """The one stream that `source` means. A restarted sender counts as its newest self."""
    newest = {
        info.source_id() or info.hostname(): info
        for info in sorted(found, key=lambda info: info.created_at())
        if matches(source, info.name(), info.source_id(), info.hostname())
    }
    if len(newest) > 1:
        hosts = ", ".join(sorted(newest))
        raise InputError(f"{len(newest)} streams match {source}. Name one host of: {hosts}.")
    return next(iter(newest.values()), None)


def discover(wait_s: float = SEARCH_S) -> list[StreamSpec]:
    """Every stream in reach, with its channels."""
    with ThreadPoolExecutor(8) as pool:
        specs = [spec for spec in pool.map(_describe, lsl.pylsl.resolve_streams(wait_s)) if spec]
    return sorted(specs, key=lambda spec: (spec.name, spec.source.host))


def discover_named(*sources: Source) -> list[StreamSpec]:
    """All the streams that match any of `sources`, each of which must match one."""
    for _ in range(_SEARCHES):
        specs = discover()
        named = {
            source: [s for s in specs if matches(source, s.name, s.source_id, s.hostname)]
            for source in sources
        }
        if all(named.values()):
            return list({spec.source: spec for group in named.values() for spec in group}.values())
    absent = next(source for source in sources if not named[source])
    others = ", ".join(str(spec.source) for spec in specs) or "none"
    raise InputError(f"No stream {absent} was found. Streams in reach: {others}.")


def _describe(info: Any) -> StreamSpec | None:
    try:
        return StreamSpec.from_xml(lsl.pylsl.StreamInlet(info, recover=False).info(3.0).as_xml())
    except (RuntimeError, ParseError):  # pylsl's errors are all the former
        return None
