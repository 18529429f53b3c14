import struct

import numpy as np
import pytest
import pyxdf

from cbci_engine.storage import xdf
from cbci_engine.storage.recordings.reading import read_recording
from cbci_engine.storage.session.appending import AppendOnlyFile
from cbci_engine.storage.xdf_writer import FILE_HEADER, MAGIC, XdfWriter, pack_chunk


def header(name, channels, rate, kind):
    fields = f"<channel_count>{channels}</channel_count><nominal_srate>{rate}</nominal_srate>"
    return f"<info><name>{name}</name>{fields}<channel_format>{kind}</channel_format></info>"


@pytest.fixture
def written(tmp_path, rng):
    times = np.concatenate([np.arange(6), 56 + np.arange(6)]) / 100 + 50
    samples = rng.normal(size=(12, 3)).astype(np.float32)
    writer = XdfWriter(path := tmp_path / "a.xdf")
    eeg = writer.add_stream(header("eeg", 3, 100, "float32"))
    writer.write(eeg, times[:6], samples[:6])
    late = writer.add_stream(header("markers", 1, 0, "string"))
    writer.write(late, times[:1], np.array([["é".encode()]], dtype=object))
    writer.write(eeg, times[6:], samples[6:])
    writer.close()
    return path, times, samples


def test_pyxdf_reads_it_with_the_gap_intact(written):
    path, times, samples = written
    eeg, markers = pyxdf.load_xdf(path)[0]
    np.testing.assert_array_equal(eeg["time_series"], samples)
    np.testing.assert_allclose(eeg["time_stamps"], times, atol=1e-9)
    assert markers["time_series"] == [["é"]]
    own = list(xdf.read_own_stream(path, 1)[1])
    np.testing.assert_array_equal(np.concatenate([values for _, values in own]), samples)


def test_a_file_cut_at_any_byte_is_trimmed_to_an_exact_prefix(written):
    path, _, samples = written
    content, lengths = path.read_bytes(), set()
    for cut in range(len(content) + 1):
        path.write_bytes(content[:cut])
        xdf.trim_to_whole_chunks(path)
        for stream in pyxdf.load_xdf(path)[0][:1]:
            lengths.add(count := len(stream["time_stamps"]))
            np.testing.assert_array_equal(
                np.reshape(stream["time_series"], (-1, 3)), samples[:count]
            )
    assert lengths == {0, 6, 12}


def test_a_full_disk_leaves_whole_records_and_loses_none(tmp_path):
    resource = pytest.importorskip("resource")
    file, limits = AppendOnlyFile(tmp_path / "log"), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (25, limits[1]))
    try:
        for letter in b"abcd":
            file.append(bytes([letter]) * 10)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert file.failure
    assert file.path.read_bytes() == b"a" * 10 + b"b" * 10
    file.close()
    assert file.path.read_bytes()[::10] == b"abcd"
    assert file.path.stat().st_mode & 0o077 == 0


def test_another_recorders_latin_1_header_and_unknown_chunk_are_read(tmp_path):
    unit = "<desc><channels><channel><label>Cz</label><unit>µV</unit></channel></channels></desc>"
    own = header("eeg", 1, 100, "float32").replace("</info>", f"{unit}</info>").encode("latin-1")
    sample = b"\1\0\0\0" + b"\1\1" + b"\x08" + struct.pack("<df", 5.0, 1.5)
    chunks = [(1, FILE_HEADER), (2, b"\1\0\0\0" + own), (7, b"of a later XDF"), (3, sample)]
    (path := tmp_path / "a.xdf").write_bytes(MAGIC + b"".join(pack_chunk(*c) for c in chunks))
    (stream,) = read_recording(path).streams
    assert (stream.spec.channels[0].unit, stream.read(0, 1).tolist()) == ("µV", [[1.5]])


def test_a_recorded_loss_shifts_no_readers_samples_and_is_no_part_of_a_replay(tmp_path, rng):
    """No stream is flagged as MATLAB's reader would take for video."""
    times = np.delete(np.arange(2000) / 100, [*range(700, 750), 1200]) + 50
    samples, writer = (
        rng.normal(size=(len(times), 3)).astype("f4"),
        XdfWriter(path := tmp_path / "a.xdf"),
    )
    for kind in ("float32", "int32"):
        stream = writer.add_stream(header("eeg", 3, 100, kind), least_loss_s=0)
        for part in np.split(np.arange(len(times)), [700, 1000]):
            writer.write(stream, times[part], samples[part].astype(kind))
    claim = header("codes", 1, 10000, "int32").replace("</name>", "</name><type>Markers</type>")
    writer.write(writer.add_stream(claim), np.array([51, 51.1, 51.7]), np.ones((3, 1), "i4"))
    writer.close()
    floats, integers, codes = pyxdf.load_xdf(path)[0]
    is_real = np.isfinite(floats["time_series"][:, 0])
    np.testing.assert_allclose(floats["time_stamps"][is_real], times, atol=1e-6)
    np.testing.assert_allclose(integers["time_stamps"], times, atol=1e-6)
    np.testing.assert_allclose(codes["time_stamps"], [51, 51.1, 51.7])
    assert b">true<" not in path.read_bytes()
    for own in (xdf.read_own_stream(path, 1)[1], xdf.read_own_span(path, 1, 0, 99)):
        np.testing.assert_array_equal(np.concatenate([values for _, values in own]), samples)
