"""How far a session is, kept beside its log so that a long one can be listed at once."""

from pathlib import Path

import msgspec
from msgspec.structs import replace

from cbci_engine.folders import write_whole
from cbci_engine.imagery.fingerprints import stamp_of
from cbci_engine.ledger.counts import Counts
from cbci_engine.storage.session.log import LogContent, checksum_of
from cbci_engine.storage.session.state import SessionState

PROGRESS = "progress.json"
_STAMPED_BYTES = 100_000_000  # a shorter log is quick to read, which is surer than its stamp


class Progress(msgspec.Struct, frozen=True):
    """What the first `log_length` bytes of a log amount to."""

    counts: Counts
    is_listed: bool  # or else the log does not say what its folder held
    members: tuple[str, ...]  # everyone who has been in the team
    team: tuple[str, ...]
    known_truths: int
    errors: float
    folder: str | None = None  # of images, where it is no longer the profile's
    seed: int = 0
    is_calibrated: bool = False
    log_length: int = 0
    log_checksum: int = 0
    log_stamp: int | None = None  # while it holds, the log need not be read to check it

    @staticmethod
    def of(state: SessionState, log: LogContent) -> "Progress":
        chosen = state.settings.folder
        reports = [state.models.reports[m] for m in state.members if m in state.models.files]
        return Progress(
            counts=state.ledger.counts,
            is_listed=state.ledger.is_listed,
            members=state.members,
            team=state.team.names,
            folder=chosen.folder if chosen else None,
            seed=state.seed,
            is_calibrated=bool(state.screening.model_files)
            or any(not report.is_by_agreement for report in reports),
            known_truths=state.ledger.errors.known,
            errors=state.ledger.errors.total("team"),
            log_length=log.whole_length,
            log_checksum=log.checksum,
        )

    def write(self, log: Path, is_final: bool = False) -> None:
        """`is_final` says that the log is closed."""
        is_stamped = is_final and self.log_length > _STAMPED_BYTES
        stamped = replace(self, log_stamp=stamp_of([str(log)])) if is_stamped else self
        write_whole(log.with_name(PROGRESS), msgspec.json.encode(stamped))


def stored_progress(log: Path) -> Progress | None:
    """None if there is none, or the log is not the one that it was made from."""
    try:
        progress = msgspec.json.decode(log.with_name(PROGRESS).read_bytes(), type=Progress)
    except (OSError, msgspec.DecodeError):
        return None
    is_untouched = progress.log_stamp == stamp_of([str(log)])
    if is_untouched or checksum_of(log, progress.log_length) == progress.log_checksum:
        return replace(progress, log_stamp=None)
    return None
