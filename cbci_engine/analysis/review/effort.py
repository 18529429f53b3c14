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
    begun = [item for item in state.ledger.records() if item.voters]
    looks = sum(len(item.voters) for item in begun) / max(len(begun), 1)
    unsettled = state.ledger.counts.unsettled
    text = f"The queue took {looks:.2f} looks an item."
    return f"{text} {unsettled} of {len(begun)} are not settled." if unsettled else text
