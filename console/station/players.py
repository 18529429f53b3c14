"""Sound and film on a station."""

import io
from collections.abc import Callable, Iterator
from typing import Any

from PyQt6.QtCore import QBuffer, QByteArray, QIODevice, QObject
from PyQt6.QtGui import QImage

from cbci_engine.acquisition.lsl import clock
from cbci_engine.errors import InputError
from cbci_engine.protocol import messages
from console.station.surface import Surface, precise_timer
from console.station.views import StationView


def what_is_lacking(needs: str) -> str:
    """Why this computer cannot present sound or film, or ""."""
    if needs == "sound" and not has_sound_device():
        return "has no sound device. Plug one in, and open the station again."
    if needs == "film":
        from cbci_engine.tasks.video import import_av

        try:
            import_av()
        except InputError as error:
            return f"cannot play film. {error}"
    return ""


def has_sound_device() -> bool:
    try:
        from PyQt6.QtMultimedia import QMediaDevices  # needs a sound system even to load
    except ImportError:
        return False
    return bool(QMediaDevices.audioOutputs())


class SoundPlayer:
    def __init__(self, samples: bytes) -> None:
        from PyQt6.QtMultimedia import QAudioFormat, QAudioSink

        layout = QAudioFormat()
        layout.setSampleRate(messages.SOUND_RATE_HZ)
        layout.setChannelCount(1)
        layout.setSampleFormat(QAudioFormat.SampleFormat.Int16)
        self._buffer, self._sink = QBuffer(), QAudioSink(layout)
        self._buffer.setData(QByteArray(samples))
        self._buffer.open(QIODevice.OpenModeFlag.ReadOnly)

    def start(self) -> float:
        """Returns when the sound was handed to the device, which plays it some time later."""
        self._sink.start(self._buffer)
        return clock()

    def stop(self) -> None:
        self._sink.reset()
        self._sink.stop()


class FilmPlayer(QObject):
    """Decodes one frame ahead. A late frame is skipped, unless it begins a shot."""

    def __init__(
        self,
        media: messages.Media,
        surface: Surface,
        fit: Callable[[QImage], QImage],
        photodiode: bool,
        cut_shown: Callable[[int, float], None],
    ) -> None:
        super().__init__()
        self._surface, self._fit, self._photodiode = surface, fit, photodiode
        self._cuts, self._cut_shown = set(media.cut_frames), cut_shown
        self._frames = enumerate(_decode(media.film))
        self._start_t = float("inf")
        self._sound = _sound_track(media.film)
        self._timer = precise_timer(self, lambda: surface.show(self.scene))
        self._number, self._time_s, self.scene = 0, 0.0, StationView()
        self._decode_next()

    def appeared(self, at_t: float) -> None:
        """`scene` has reached the screen."""
        if self._number == 0:
            self._start_t = at_t
            if self._sound:
                self._sound.start()
        elif self._number in self._cuts:
            self._cut_shown(self._number, at_t)
        if self._decode_next():
            self._timer.start(self._surface.ms_until_repaint(self._start_t + self._time_s))

    def stop(self) -> None:
        self._timer.stop()
        if self._sound:
            self._sound.stop()

    def _decode_next(self) -> bool:
        for self._number, (self._time_s, frame) in self._frames:  # noqa: B020
            is_cut = self._number in self._cuts
            if is_cut or clock() < self._start_t + self._time_s + self._surface.frame_s:
                pixels = frame.to_ndarray(format="rgb24").tobytes()
                size = (frame.width, frame.height, 3 * frame.width)
                image = self._fit(QImage(pixels, *size, QImage.Format.Format_RGB888))
                self.scene = StationView(image=image, patch=self._photodiode and is_cut)
                return True
        return False


def _decode(film: bytes) -> Iterator[tuple[float, Any]]:
    from cbci_engine.tasks.video import frame_time, import_av

    with import_av().open(io.BytesIO(film)) as container:
        stream, first_s = container.streams.video[0], None
        for number, frame in enumerate(container.decode(stream)):
            time_s = frame_time(frame, number, stream)
            first_s = time_s if first_s is None else first_s
            yield time_s - first_s, frame


def _sound_track(film: bytes) -> SoundPlayer | None:
    if not has_sound_device():
        return None
    from cbci_engine.tasks.sound import decode_sound, to_pcm

    samples = decode_sound(io.BytesIO(film))
    return SoundPlayer(to_pcm(samples)) if len(samples) else None
