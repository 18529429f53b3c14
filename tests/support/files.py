"""Recordings as other programs write them."""

import struct

import mne
import numpy as np

from cbci_engine.acquisition import lsl
from cbci_engine.signals.stream import Channel, StreamSpec
from cbci_engine.storage.xdf_writer import FILE_HEADER, MAGIC, pack_chunk
from tests.support.devices import eeg_channels

MARKER_SPEC = StreamSpec("task", "Markers", 0, (Channel("marker"),), True)


def eeg_spec(name="amp", rate_hz=250, source_id="id"):
    return StreamSpec(name, "EEG", rate_hz, eeg_channels(), source_id=source_id)


def noise_raw(seconds=20):
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz"], 250, "eeg")
    volts = np.random.default_rng(0).normal(0, 1e-5, (4, 250 * seconds))
    marks = mne.Annotations(np.arange(1, seconds, 2), 0, "show")
    return mne.io.RawArray(volts, info, verbose="error").set_annotations(marks, verbose="error")


def save(raw, path):
    if path.suffix == ".fif":
        raw.save(path, verbose="error")
    else:
        mne.export.export_raw(path, raw, verbose="error")
    return path


def write_xdf(path, *streams, hosts=()):
    """Each stream is a spec, its stamps as sent, and its samples. The clock offsets drift."""
    chunks = [(1, FILE_HEADER)]
    for number, (spec, stamps, samples) in enumerate(streams, start=1):
        stream_id, xml = struct.pack("<I", number), lsl.stream_info(spec).as_xml()
        host = f"<hostname>{hosts[number - 1] if hosts else 'pc'}</hostname>"
        chunks.append(
            (
                2,
                stream_id
                + xml.replace("</info>", f"{host}</info>")
                .replace("<hostname></hostname>", "")
                .replace("<hostname />", "")
                .encode(),
            )
        )
        for at_t in (0, 5, 10, 15):
            chunks.append((4, stream_id + struct.pack("<dd", at_t, 1e-7 * number * at_t)))
        for start in range(0, len(stamps), 100):
            rows = [
                struct.pack("<Bd", 8, stamp)
                + (
                    b"\1%c%b" % (len(row), row.encode())
                    if spec.is_text
                    else np.float32(row).tobytes()
                )
                for stamp, row in zip(
                    stamps[start : start + 100], samples[start : start + 100], strict=True
                )
            ]
            chunks.append((3, stream_id + b"\1%c" % len(rows) + b"".join(rows)))
    path.write_bytes(MAGIC + b"".join(pack_chunk(*chunk) for chunk in chunks))
    return path


def flashes(times, channels=4, seed=0, size_uv=4.0):
    """Noise with a P300 after one flash in five: the samples, and the flashes' times and labels."""
    noise, rng = np.random.default_rng(seed).spawn(2)
    samples = noise.normal(0, 10, (len(times), channels))
    onsets_t = np.arange(times[0] + 2, times[-1] - 1.5, 0.15)
    is_target = rng.random(len(onsets_t)) < 0.2
    for onset_t in onsets_t[is_target]:
        near = slice(*np.searchsorted(times, [onset_t, onset_t + 0.8]))
        wave = size_uv * np.exp(-0.5 * ((times[near] - onset_t - 0.35) / 0.04) ** 2)
        samples[near] += np.outer(wave, np.cos(np.arange(channels)))
    return samples, onsets_t, np.where(is_target, "target", "nontarget")
