"""A queue's effort in words: what was predicted, and what was spent."""

from collections.abc import Iterable

from cbci_engine.profile import Decision
from cbci_engine.protocol.messages import Forecast
from cbci_engine.storage.session.state import SessionState


def describe_effort(looks: float | None, sure: float | None) -> str:
    if sure is None:
        return f"{looks:g} look{'s' * (looks != 1)} an item"
    return f"until {100 * sure:g}% sure" + (
        f", at most {looks:g} looks on average" if looks else ""
    )


def forecast_for(forecasts: Iterable[Forecast], settings: Decision) -> Forecast | None:
    return next(
        (f for f in forecasts if (f.looks, f.sure) == (settings.looks, settings.sure)), None
    )


def in_words(forecast: Forecast) -> str:
    return (
        f"At {forecast.looks_taken:.1f} looks an item, the calibration predicts "
        f"{forecast.error:.1%} errors ({forecast.misses:.0%} of targets missed), and "
        f"{forecast.items_a_minute:.0f} items a minute."
    )


def queue_summary(state: SessionState) -> str:
    queue = state.queue
    in_doubt = sum(each.doubt is not None for each in queue.open.values())
    text = f"The queue took {queue.looks / queue.items:.2f} looks an item. "
    text += f"{in_doubt} of {queue.items} are not settled." if in_doubt else "All are settled."
    if unanswered := len(queue.open) - in_doubt:
        text += f" Another {unanswered} were shown, and got no answer."
    return text
