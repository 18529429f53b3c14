"""How far a session is, kept beside its log so that a long one can be listed at once."""

import zlib
from pathlib import Path

import msgspec

from cbci_engine.folders import write_whole
from cbci_engine.ledger.counts import Counts
from cbci_engine.storage.session.state import SessionState

PROGRESS = "progress.json"
_PIECE_BYTES = 1 << 22


class Progress(msgspec.Struct, frozen=True):
    """What the first `log_length` bytes of a log amount to."""

    counts: Counts
    is_listed: bool  # or else the log does not say what its folder held
    members: tuple[str, ...]  # everyone who has been in the team
    team: tuple[str, ...]
    folder: str | None  # of images, where it is no longer the profile's
    seed: int
    is_calibrated: bool
    known_truths: int
    errors: float
    log_length: int
    log_checksum: int

    @staticmethod
    def of(state: SessionState, log_length: int, log_checksum: int) -> "Progress":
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
            log_length=log_length,
            log_checksum=log_checksum,
        )

    def write(self, folder: Path) -> None:
        write_whole(folder / PROGRESS, msgspec.json.encode(self))


def stored_progress(log: Path) -> Progress | None:
    """None if there is none, or the log is not the one that it was made from."""
    try:
        progress = msgspec.json.decode(log.with_name(PROGRESS).read_bytes(), type=Progress)
    except (OSError, msgspec.DecodeError):
        return None
    checksum, left = 0, progress.log_length
    with log.open("rb") as file:
        while left > 0 and (piece := file.read(min(left, _PIECE_BYTES))):
            checksum = zlib.crc32(piece, checksum)
            left -= len(piece)
    return progress if left == 0 and checksum == progress.log_checksum else None
