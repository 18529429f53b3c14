"""Text files, in whichever encoding they were saved."""

import codecs
from pathlib import Path

from cbci_engine.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path, max_mb: int | None = None) -> None:
    if not path.is_file():
        raise InputError(
            f"{path} {'is a folder, not a file' if path.is_dir() else 'does not exist'}."
        )
    if max_mb is not None and path.stat().st_size > max_mb * 10**6:
        raise InputError(f"{path} is larger than the limit of {max_mb} MB.")


def read_text(path: Path, encoding: str | None = None) -> str:
    """Follows a byte-order mark; failing that reads UTF-16, UTF-8 or Western Windows text."""
    content = path.read_bytes()
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:200]
    if marked or encoding:
        candidates = [marked or encoding or ""]
    elif head.count(0) > len(head) / 4:
        candidates = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    else:
        candidates = ["utf-8", "cp1252"]
    for candidate in candidates:
        try:
            text = content.decode(candidate)
        except LookupError:
            raise InputError(f"{candidate} is not an encoding. Try cp1250 or cp1251.") from None
        except UnicodeDecodeError as error:
            if candidate == "utf-8" and _is_mostly_utf8(content):
                line = content.count(b"\n", 0, error.start) + 1
                raise InputError(f"{path}, line {line}: a byte that is not UTF-8.") from None
            continue
        if "\0" not in text:
            return text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not text in a known encoding. Save it as UTF-8.")


def _is_mostly_utf8(content: bytes) -> bool:
    """Reading such a file in a code page would garble every accent for one stray byte."""
    text = content.decode(errors="replace")
    stray = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - stray >= stray
