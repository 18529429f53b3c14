"""One member's gaze, from any relay's samples to the papers' four eye features."""

from dataclasses import dataclass

import numpy as np

from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError
from cbci_engine.profile import GazeSource
from cbci_engine.signals.epochs import MARGIN_S, EpochRejected
from cbci_engine.signals.history import History
from cbci_engine.signals.montage import label_key
from cbci_engine.signals.stream import Channel, StreamSpec

STIMULUS_FEATURES = ("eye_travel", "eye_spread", "eye_stimulus_slope")
FEATURES = (*STIMULUS_FEATURES, "eye_response_slope")
STIMULUS_STOP_S = 0.5
RESPONSE_STOP_S = 0.25

_KNOWN_EYES = (
    (("left_x", "right_x"), ("left_y", "right_y")),  # Tobii
    (("lefteyex", "righteyex"), ("lefteyey", "righteyey")),  # EyeLink's relay
    (("xpos_left", "xpos_right"), ("ypos_left", "ypos_right")),  # EyeLink's files
    (("norm_pos_x",), ("norm_pos_y",)),  # Pupil Capture
    (("gaze_x",), ("gaze_y",)),
    (("x",), ("y",)),  # Pupil's other relay
    (("heog",), ("veog",)),
)
_EYELINK_MISSING = -32768.0
_MIN_PUPIL_CONFIDENCE = 0.6
_HISTORY_SAMPLES = 40_000
_GRID_HZ = 60.0
_LONGEST_BRIDGE_S = 0.1


@dataclass(frozen=True)
class GazeLayout:
    """The columns that hold each eye's position. `x` is empty where only EOG is at hand."""

    x: tuple[int, ...]
    y: tuple[int, ...]
    confidence: int | None = None
    eyelink: bool = False

    def positions(self, samples: Floats) -> Floats:
        """(samples, 2): the mean of the eyes that are tracked, and NaN where none is."""
        y = samples[:, self.y].astype(np.float64)
        x = samples[:, self.x].astype(np.float64) if self.x else np.zeros_like(y)
        tracked = np.isfinite(x) & np.isfinite(y)
        if self.eyelink:
            tracked &= (x != _EYELINK_MISSING) & (y != _EYELINK_MISSING) & ((x != 0) | (y != 0))
        if self.confidence is not None:
            tracked &= samples[:, [self.confidence]] >= _MIN_PUPIL_CONFIDENCE
        eyes = tracked.sum(axis=1, keepdims=True)
        total = np.where(tracked, (x, y), 0.0).sum(axis=2).T
        return np.where(eyes > 0, total / np.maximum(eyes, 1), np.nan)


def find_gaze_layout(channels: tuple[Channel, ...], source: GazeSource) -> GazeLayout:
    columns = {label_key(channel.label): column for column, channel in enumerate(channels)}
    if absent := [label for label in source.x + source.y if label_key(label) not in columns]:
        raise InputError(f"{source} has no channel {absent[0]} to read gaze from.")
    candidates = [(source.x, source.y)] if source.y else _KNOWN_EYES
    found = [
        [tuple(columns[key] for key in map(label_key, axis) if key in columns) for axis in eyes]
        for eyes in candidates
    ]
    kinds = [channel.kind.casefold() for channel in channels]
    found.append(
        [tuple(np.flatnonzero(np.array(kinds) == kind).tolist()) for kind in ("screenx", "screeny")]
    )
    for x, y in found:
        if y and len(x) in (0, len(y)):
            return GazeLayout(x, y, columns.get("confidence"), eyelink="lefteyex" in columns)
    raise InputError(f"Name the eye channels of {source} in the profile, as `x` and `y`.")


def holds_gaze(spec: StreamSpec) -> bool:
    try:
        find_gaze_layout(spec.channels, GazeSource(spec.name))
    except InputError:
        return spec.kind.casefold() == "gaze"
    return not spec.is_text


class GazePipeline:
    """Trackers repeat and skip samples, so gaze is read by its stamps, never by counting."""

    def __init__(self, layout: GazeLayout) -> None:
        self._layout = layout
        self.history = History(_HISTORY_SAMPLES, 2, np.float64)

    def push(self, times: Floats, samples: Floats) -> tuple[Floats, Floats]:
        positions = self._layout.positions(samples)
        self.history.append(times, positions)
        return times, positions

    def stimulus_features(self, onset_t: float) -> dict[str, float]:
        y = self._vertical(onset_t, onset_t + STIMULUS_STOP_S)
        steps = np.diff(y)
        values = (np.abs(steps[: len(steps) // 2]).sum(), y.std(), steps.mean() * _GRID_HZ)
        return dict(zip(STIMULUS_FEATURES, map(float, values), strict=True))

    def response_features(self, answer_t: float) -> dict[str, float]:
        y = self._vertical(answer_t - RESPONSE_STOP_S, answer_t + RESPONSE_STOP_S)
        return {"eye_response_slope": float(np.diff(y).mean() * _GRID_HZ)}

    def _vertical(self, start_t: float, stop_t: float) -> Floats:
        """The vertical position on an even grid, averaged over each step to tame fast trackers."""
        first = self.history.index_after(start_t - MARGIN_S)
        last = self.history.index_after(stop_t + MARGIN_S)
        if first is None or last is None or last <= first:
            raise EpochRejected("no gaze for this trial")
        times, y = self.history.times[first:last], self.history.values[first:last, 1]
        times, y = np.maximum.accumulate(times)[np.isfinite(y)], y[np.isfinite(y)]
        inside = np.clip(times, start_t, stop_t)
        if np.diff(inside, prepend=start_t, append=stop_t).max() > _LONGEST_BRIDGE_S:
            raise EpochRejected("blink or lost gaze")
        steps, fine = round((stop_t - start_t) * _GRID_HZ) + 1, 16
        grid = start_t + ((np.arange(steps * fine) + 0.5) / fine - 0.5) / _GRID_HZ
        return np.interp(grid, times, y).reshape(steps, fine).mean(axis=1)
