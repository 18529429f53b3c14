"""The one exception that users see."""

import logging


class InputError(Exception):
    """Bad input. The message names the cause, and is shown without a traceback."""


def refuse_newer_format(what: str, found: int, supported: int) -> None:
    if found > supported:
        raise InputError(
            f"{what} has format {found}, but this cbci reads up to format {supported}. "
            "Update cbci to open it."
        )


def explain(error: Exception) -> str:
    """One line for a user about bad input, or about a file that the system would not serve."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return " ".join(str(error).split()) or type(error).__name__


def explain_failed_work(error: Exception) -> str:
    """For work on a thread, which must report whatever befalls it. A bug also leaves its trace."""
    if not isinstance(error, InputError | OSError):
        logging.getLogger(__name__).error("A background job failed", exc_info=error)
    return explain(error)
