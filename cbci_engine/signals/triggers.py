"""BioSemi's status word: sixteen trigger inputs, and flags about the amplifier."""

import numpy as np
from numpy.typing import NDArray

from cbci_engine.arrays import Floats, Ints

CMS_BIT = 20
_BATTERY_BIT = 22
_INPUTS = 0xFFFF
_REST_AFTER_S = 2.0
_NO_CODES = (0, 0xFF00)  # the second is zero on an 8-bit cable, whose other inputs idle high
_UNCHANGED = 0xFFFF  # a LiveAmp's −1, and BioSemi with no cable
_MOST_CODES_PER_S = 60


def signed_24_bit(triples: NDArray[np.uint8]) -> Floats:
    """BioSemi's numbers, from their three little-endian bytes on the last axis."""
    return triples[..., :2] @ [1.0, 256.0] + triples[..., 2].astype(np.int8) * 65536.0


def status_words(column: Floats) -> Ints:
    """The 24 bits of each sample. They travel as a signed float, negative on a Mk2."""
    return np.rint(np.where(np.isfinite(column), column, 0)).astype(np.int64) & 0xFFFFFF


def codes_on_narrower_cables(code: int) -> list[int]:
    """BioSemi's unused inputs idle high, so 11 on a cable of 8 bits arrives as 0xFF0B.

    These are the code's meanings on cables of 12 to 8 bits, where it fits any.
    """
    masks = [_INPUTS >> unused for unused in range(4, 9)]
    return list(dict.fromkeys(code & mask for mask in masks if code | mask == _INPUTS))


def is_analogue(column: Floats, rate_hz: float) -> bool:
    """Whether a second or more of a channel changes far more often than any codes do."""
    changes = np.count_nonzero(np.diff(status_words(column) & _INPUTS))
    return bool(changes > min(2 * _MOST_CODES_PER_S / rate_hz, 0.4) * max(len(column), rate_hz))


def amplifier_warnings(word: int, cms_in_range_bit: int) -> dict[str, str]:
    warnings = {}
    if (word >> CMS_BIT) & 1 != cms_in_range_bit:
        warnings["cms"] = "CMS is out of range. Gel the CMS and DRL electrodes, check their leads."
    if (word >> _BATTERY_BIT) & 1:
        warnings["battery"] = "The amplifier's battery is low. Change it at the next break."
    return warnings


class TriggerDecoder:
    """Reports each change of the inputs to a code other than zero or their resting value.

    Idle inputs need not read zero. The first value, and any that is held for two seconds, is rest.
    One that then gives way to zero was only a long code.
    """

    def __init__(self, rate_hz: float, settle_samples: int = 1) -> None:
        self._rest_samples = _REST_AFTER_S * rate_hz
        self._settle_samples = settle_samples
        self._rest: int | None = None
        self._zeros = set(_NO_CODES)
        self._settled: int | None = None
        self._code = -1
        self._held = 0
        self._since_t = 0.0

    def push(self, times: Floats, words: Ints) -> list[tuple[float, int]]:
        codes = words & _INPUTS
        starts = [0, *((codes[1:] != codes[:-1]).nonzero()[0] + 1).tolist()]
        triggers = []
        for start, stop in zip(starts, [*starts[1:], len(codes)], strict=True):
            code = int(codes[start])
            if code != self._code:
                self._code, self._held, self._since_t = code, 0, float(times[start])
            self._held += stop - start
            if self._held >= self._settle_samples and code != self._settled:
                self._settled = code
                if self._rest is None and 0 in codes_on_narrower_cables(code):
                    self._zeros.add(code)
                if self._rest is None or (code in self._zeros and self._rest & 0xFF != 0xFF):
                    self._rest = code
                if code not in (*self._zeros, _UNCHANGED, self._rest):
                    triggers.append((self._since_t, code))
            if self._held >= self._rest_samples:
                self._rest = code
        return triggers
