import shutil
from collections import Counter

import pytest

from cbci_engine.errors import InputError
from cbci_engine.storage.recordings import read_recording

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


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.9])
@pytest.mark.parametrize("name", [*list(EXPECTED)[1:8], "p300/unicorn-s1_raw.fif"])
def test_a_cut_file_gets_one_line(data, tmp_path, name, share):
    source = data / name
    bulk = {".vhdr": ".eeg", ".set": ".fdt"}.get(source.suffix, source.suffix)
    for part in source.parent.glob(f"{source.stem}.*"):
        shutil.copyfile(part, tmp_path / part.name)
    content = source.with_suffix(bulk).read_bytes()
    (tmp_path / source.name).with_suffix(bulk).write_bytes(content[: int(len(content) * share)])
    with pytest.raises(InputError, match="cut short") as refusal:
        read_recording(tmp_path / source.name)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    "suffix", [".bdf", ".edf", ".vhdr", ".set", ".fif", ".asc", ".xdf", ".doc"]
)
def test_a_foreign_file_is_named(tmp_path, suffix):
    (path := tmp_path / f"letter{suffix}").write_text("Dear reader,\n" * 100)
    with pytest.raises(InputError, match=r"letter.* not"):
        read_recording(path)
