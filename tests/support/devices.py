"""Mock devices on real LSL, built from the devices' documented layouts."""

import secrets
import threading
import time
from contextlib import ExitStack

import numpy as np

from cbci_engine.acquisition import lsl
from cbci_engine.profile import EegSource, Source
from cbci_engine.signals.montage import PINS
from cbci_engine.signals.stream import Channel, StreamSpec

RESTING_STATUS = -8191999.0


def biosemi_channels(pins=64, boxes=0, aux=False):
    one_box = [(pin, "EEG") for pin in PINS[:pins]] + [(f"EX{n}", "EXG") for n in range(1, 9)]
    one_box += [(f"AUX{n}", "AUX") for n in range(1, 17)] * aux
    chained = [(f"{label}_Box{n + 1}", kind) for n in range(boxes) for label, kind in one_box]
    labelled = [("Trig1", "Trigger"), *(chained or one_box)]
    return tuple(Channel(label, kind, "microvolts") for label, kind in labelled)


def eeg_channels(labels="Fz Cz Pz Oz", unit="microvolts"):
    return tuple(Channel(label, "EEG", unit) for label in labels.split())


def unique(name):
    return f"{name}-{secrets.token_hex(4)}"


class Device:
    """Streams `signal(times)` from a thread. Its attributes plant faults while it runs."""

    def __init__(self, spec, signal=None):
        self.spec, self.source = spec, Source(spec.name, spec.source_id)
        self.muted = False
        self.jump_s = self.delay_s = 0.0
        self.burst_s = 0.0  # if set, samples come this seldom, all stamped as they come
        self.lost = (0.0, 0.0)  # a span of time
        self.sent = 0
        rng = np.random.default_rng(len(spec.channels))
        self._signal = signal or (lambda times: rng.normal(0, 5, (len(times), len(spec.channels))))
        self.start()

    def eeg(self, **keys):
        return EegSource(self.source.stream, self.source.host, **keys)

    def start(self):
        self._running = True
        self.outlet = lsl.open_outlet(self.spec)
        self._thread = threading.Thread(target=self._stream)
        self._thread.start()

    def mark(self, label, at_t=None):
        at_t = at_t or lsl.clock()
        self.outlet.push_sample([label], at_t)
        return at_t

    def stop(self):
        self._running = False
        self._thread.join()
        self.outlet = None

    def _stream(self):
        start_t, made, rate = lsl.clock(), 0, self.spec.rate_hz
        while self._running and rate:
            due = int((lsl.clock() - self.delay_s - start_t) * rate)
            if due > made:
                times = start_t + np.arange(made, due) / rate
                times = times[(times < self.lost[0]) | (times >= self.lost[1])]
                if len(times) and not self.muted:
                    stamps = np.full(len(times), lsl.clock()) if self.burst_s else times
                    self.outlet.push_chunk(self._signal(times), (stamps + self.jump_s).tolist())
                    self.sent += len(times)
                made = due
            time.sleep(self.burst_s or 0.013)


class Bench(ExitStack):
    def add(self, spec, signal=None):
        device = Device(spec, signal)
        self.callback(device.stop)
        return device

    def amplifier(self, channels=None, rate_hz=256, signal=None, name=None, host=None):
        host = unique("host") if host is None else host
        channels = channels or eeg_channels()
        return self.add(
            StreamSpec(name or unique("amp"), "EEG", rate_hz, channels, False, host), signal
        )

    def markers(self):
        spec = StreamSpec(unique("markers"), "Markers", 0, (Channel("marker"),), True, unique("id"))
        return self.add(spec)
