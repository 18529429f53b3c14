"""Sends a station the part of a large picture that its analyst has zoomed in on."""

from functools import partial

from cbci_engine.protocol import messages
from cbci_engine.service.mode import Context


class DetailSender:
    """One at a time for each member, and then only their latest wish."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._next: dict[str, messages.DetailWanted | None] = {}  # for those being served

    def send(self, member: str, wanted: messages.DetailWanted) -> None:
        context = self._context
        if member in self._next:
            self._next[member] = wanted
        elif item := context.items.named(context.session.state.trials[wanted.trial].started.item):
            self._next[member], then = None, partial(self._drawn, member, wanted)
            context.background.run(partial(item.detail, wanted.region), then, lambda _: then(b""))

    def _drawn(self, member: str, wanted: messages.DetailWanted, png: bytes) -> None:
        if png:
            self._context.server.cue(member, messages.Detail(wanted.trial, wanted.region, png))
        if newer := self._next.pop(member):
            self.send(member, newer)
