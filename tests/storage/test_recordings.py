import re
import shutil
from collections import Counter

import h5py
import mne
import numpy as np
import pytest
from scipy.io import savemat

from cbci_engine.errors import InputError
from cbci_engine.profile import EegSource
from cbci_engine.signals.montage import find_montage
from cbci_engine.storage.recordings.reading import read_recording
from tests.support.files import eeg_spec, noise_raw, save, write_xdf

EXPECTED = {
    "recordings/Newtest17-256.bdf": (256, 17, 15360, {"254": 40}),
    "recordings/test.bdf": (2048, 73, 2048, {"128": 1}),
    "recordings/test.edf": (512, 139, 3072, {"type A": 3}),
    "recordings/test_utf8_annotations.edf": (200, 11, 2000, {"仰卧": 1}),
    "recordings/test.vhdr": (1000, 32, 7900, {"Stimulus/S255": 5}),
    "recordings/eeglab_data.set": (128, 32, 30504, {"square": 80, "rt": 74}),
    "recordings/test_eyelink.asc": (500, 6, 30236, {}),
    "recordings/minimal.xdf": (10, 3, 9, {"Hello": 2}),
    "recordings/clock_resets.xdf": (0, 1, 175, {"XXX": 33}),
    "recordings/empty_streams.xdf": (1, 1, 0, {}),
    "p300/unicorn-s1_raw.fif": (250, 8, 60871, {"target": 150}),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_real_file_opens_with_its_events(data, name):
    *shape, some_events = EXPECTED[name]
    recording = read_recording(data / name)
    first = recording.streams[0]
    assert [first.spec.rate_hz, len(first.spec.channels), len(first.times)] == shape
    assert Counter(label for _, label in recording.events).items() >= some_events.items()


def cut_copy(source, folder, share):
    bulk = {".vhdr": ".eeg", ".set": ".fdt"}.get(source.suffix, source.suffix)
    folder.mkdir()
    for part in source.parent.glob(f"{source.stem}.*"):
        shutil.copyfile(part, folder / part.name)
    content = source.with_suffix(bulk).read_bytes()
    (folder / source.name).with_suffix(bulk).write_bytes(content[: int(len(content) * share)])
    return folder / source.name


def assert_gives_its_beginning(source, cut):
    whole, recording = read_recording(source), read_recording(cut)
    ours, theirs = recording.streams[0], whole.streams[0]
    count = len(ours.times)
    assert 0.3 * len(theirs.times) < count <= len(theirs.times)
    np.testing.assert_array_equal(ours.read(0, count), theirs.read(0, count))
    assert "cut short" in " ".join(recording.notes)
    assert "cut short" not in " ".join(whole.notes)


@pytest.mark.parametrize("name", [*list(EXPECTED)[2:8], "p300/unicorn-s1_raw.fif"])
def test_a_cut_real_file_gives_what_it_holds(data, tmp_path, name):
    assert_gives_its_beginning(data / name, cut_copy(data / name, tmp_path / "cut", 0.9))


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".vhdr", ".fif"])
def test_a_cut_file_gives_what_it_holds_and_an_empty_one_says_so(tmp_path, suffix):
    path = save(noise_raw(), tmp_path / f"a_raw{suffix}")
    assert_gives_its_beginning(path, cut_copy(path, tmp_path / "cut", 0.611))
    with pytest.raises(InputError, match="cut short") as refusal:
        read_recording(cut_copy(path, tmp_path / "empty", 0))
    assert "\n" not in str(refusal.value)


def test_another_recorders_xdf_less_its_end_gives_what_it_holds(tmp_path, rng):
    times = np.arange(5000) / 250
    path = write_xdf(tmp_path / "a.xdf", (eeg_spec(), times, rng.normal(size=(5000, 4))))
    assert_gives_its_beginning(path, cut_copy(path, tmp_path / "cut", 0.97))


@pytest.mark.parametrize(
    "suffix", [".bdf", ".edf", ".vhdr", ".set", ".fif", ".asc", ".xdf", ".doc"]
)
def test_a_foreign_file_is_named(tmp_path, suffix):
    (path := tmp_path / f"letter{suffix}").write_text("Dear reader,\n" * 100)
    with pytest.raises(InputError, match=r"letter.* not"):
        read_recording(path)


def test_an_edf_that_is_named_bdf_opens(tmp_path):
    path = save(noise_raw(), tmp_path / "a.edf").rename(tmp_path / "a.BDF")
    assert len(read_recording(path).events) == 10


def test_a_renamed_brainvision_trio_opens(tmp_path):
    save(noise_raw(), tmp_path / "old.vhdr")
    for part in list(tmp_path.glob("old.*")):
        part.rename(part.with_stem("new"))
    recording = read_recording(tmp_path / "new.eeg")
    assert (len(recording.streams[0].times), len(recording.events)) == (5000, 10)


def eeglab_fields(trials):
    places = np.rec.fromarrays([["Fz", "Cz"]], names=["labels"])
    shape = (2, 500) if trials == 1 else (2, 500, trials)
    sizes = {"nbchan": 2.0, "pnts": 500.0, "trials": float(trials), "srate": 250.0, "xmin": 0.0}
    return sizes | {"data": np.arange(1000.0 * trials).reshape(shape), "chanlocs": places}


def test_an_eeglab_set_in_matlabs_newer_format_opens(tmp_path):
    fields = eeglab_fields(1)
    with h5py.File(path := tmp_path / "a.set", "w", userblock_size=512) as file:
        for name in fields.keys() - {"chanlocs"}:
            file[name] = np.atleast_2d(fields[name]).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        for name in ("chanlocs", "event"):
            file[name] = np.zeros(2, "u8")
            file[name].attrs.update({"MATLAB_class": np.bytes_("double"), "MATLAB_empty": 1})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    np.testing.assert_allclose(read_recording(path).streams[0].read(0, 500).T, fields["data"])


def test_epochs_are_refused_as_such(tmp_path):
    savemat(tmp_path / "a.set", eeglab_fields(3) | {"event": []})
    epochs = mne.make_fixed_length_epochs(noise_raw(), verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    for name in ("a.set", "a-epo.fif"):
        with pytest.raises(InputError, match="is epoched"):
            read_recording(tmp_path / name)


def test_events_stay_on_their_eeg_across_a_pause_in_edf(tmp_path):
    """Records 10 to 19 come 2 s late, and each event has a spike."""
    raw = noise_raw()
    raw.apply_function(lambda volts: np.where(raw.times % 2 == 1, 1e-3, volts), [0])
    content = save(raw, path := tmp_path / "a.edf").read_bytes()
    later = re.sub(rb"\+(1\d)(?=[.\x14\x15])", lambda m: b"+%d" % (int(m[1]) + 2), content[1536:])
    path.write_bytes(content[:1536].replace(b"EDF+C", b"EDF+D") + later)
    recording = read_recording(path)
    (stream,) = recording.streams
    spikes_s = stream.times[stream.read(0, 5000)[:, 0] > 500]
    np.testing.assert_allclose([time_s for time_s, _ in recording.events], spikes_s, atol=0.003)
    assert (spikes_s[-1], "1 pause" in recording.notes[0]) == (pytest.approx(21), True)


def test_an_analogue_channel_named_trigger_gives_no_codes(tmp_path):
    raw = noise_raw().rename_channels({"Oz": "Trigger"})
    recording = read_recording(save(raw, tmp_path / "a.bdf"))
    assert (len(recording.events), "analogue" in recording.notes[0]) == (10, True)


def test_channels_of_one_label_are_not_numbered_apart(tmp_path):
    content = save(noise_raw(), path := tmp_path / "a.edf").read_bytes()
    path.write_bytes(content.replace(b"Pz   ", b"Cz   ", 1))
    with pytest.raises(InputError, match=r"2 and 3 .* both labelled Cz"):
        find_montage(read_recording(path).streams[0].spec.channels, EegSource("a"))


@pytest.mark.parametrize("place", ["sub-1/eeg/sub-1_task-x_events.tsv", "task-x_events.tsv"])
def test_bids_gives_the_events(tmp_path, place):
    (folder := tmp_path / "sub-1" / "eeg").mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    path = save(noise_raw().set_annotations(None), folder / "sub-1_task-x_eeg.edf")
    (folder / "sub-1_task-y_events.tsv").write_text("onset\tvalue\n1\t9\n")
    rows = "onset\tduration\ttrial_type\tvalue\n1.5\t0\ttarget\t1\n2\t0\tn/a\t7\nn/a\t0\tx\t1\n"
    (tmp_path / place).write_text(rows, "utf-8-sig")
    recording = read_recording(path)
    assert recording.events == [(1.5, "target"), (2.0, "7")]
    assert "1 of its rows" in recording.notes[0]
