"""The one exception that users see."""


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
