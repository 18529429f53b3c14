import numpy as np
import pytest

from cbci_engine.signals.triggers import TriggerDecoder, amplifier_warnings, status_words


def codes_in(words, chunk=7, **keys):
    signed = np.where(words >= 2**23, words - 2**24, words).astype(np.float32)
    decoder, times = TriggerDecoder(2048, **keys), np.arange(len(words), dtype=float)
    parts = [slice(start, start + chunk) for start in range(0, len(words), chunk)]
    return [hit for part in parts for hit in decoder.push(times[part], status_words(signed[part]))]


@pytest.mark.parametrize("chunk", [1, 7, 1000])
def test_a_code_on_a_negative_resting_word_comes_once(chunk):
    words = np.full(100, 0x830001)
    assert words[0] - 2**24 == -8191999
    words[40:50] = 0x830005
    assert codes_in(words, chunk) == [(40, 5)]


def test_all_sixteen_inputs_count_and_no_flag_does():
    words = np.full(200, 0x800000)
    for start, code in ((10, 0x00CA), (30, 0x01CA), (50, 0x80CA)):
        words[start : start + 5] |= code
    for start, bit in ((100, 16), (120, 20), (140, 22)):
        words[start : start + 10] |= 1 << bit
    assert [code for _, code in codes_in(words)] == [0x00CA, 0x01CA, 0x80CA]


def test_starting_within_a_pulse_does_not_hide_that_code_for_good():
    words = np.repeat([7, 255, 7, 255], [3, 5000, 10, 10])
    assert codes_in(words)[-1] == (5003, 7)


def test_the_ringing_of_a_resampled_edge_is_no_code():
    words = np.array([0, 0, 0, 0, 2, 9, 8, 8, 8, 8, 3, 0xFFFF, 0, 0, 0])
    assert codes_in(words, settle_samples=3) == [(6, 8)]


def test_cms_polarity_is_as_told_and_a_low_battery_shows():
    assert not amplifier_warnings(0x830001, cms_in_range_bit=0)
    assert set(amplifier_warnings(0x830001, cms_in_range_bit=1)) == {"cms"}
    assert set(amplifier_warnings(0xC30001, cms_in_range_bit=0)) == {"battery"}
