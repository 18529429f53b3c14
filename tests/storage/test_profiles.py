import pytest

from cbci_engine.errors import InputError
from cbci_engine.folders import file_stem
from cbci_engine.profile import EegSource, Member, Profile
from cbci_engine.storage.profiles import bundled_profiles, find_profile, load_profile, write_profile


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[task]\nkind = "bears"', r'task.kind is .bears.\. Allowed: .*"bars"'),
        ("[task]\nexposure_s = -1", r'exposure_s is -1\. Allowed: .*above 0.*"until answered"'),
        ("[task]\nexposure = 1", r"task.exposure is not a key.*exposure_s"),
        ("[task]\nfixation_s = nan", r"fixation_s is nan"),
        ('[[members]]\nname="A"\neeg={stream="x",cap=48}', r"members\[0\].eeg.cap is 48.*32 or 64"),
        ("[[members]]\neeg={stream='x'}", r"members\[0\].name is missing"),
        ('[[members]]\nname="A"\n[[members]]\nname="a"', "two members are named a"),
        ('[network]\npeers=["a}\\n[x"]', r"peers\[0\] is .*Allowed: a host name"),
        ("[markers]\nonset=[1]\nyes=['1']", "markers: the label 1 has two meanings"),
        ("format = 99", "has format 99"),
        ('[images]\nfolder="C:\\Users\\x"', "single quotes"),
    ],
)
def test_a_wrong_profile_names_its_file_key_and_allowed_values(tmp_path, text, message):
    (path := tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        load_profile(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_profile_reads_the_same_however_it_was_saved(tmp_path, encoding):
    text = '[images]\r\nfolder = "bilder"\r\n[[members]]\r\nname = "Zoë"\r\n'
    (path := tmp_path / "p.toml").write_bytes(text.encode(encoding))
    profile = load_profile(path)
    assert (profile.member_names, profile.images.folder) == (("Zoë",), str(tmp_path / "bilder"))


def test_a_written_profile_reads_back_whole(tmp_path):
    eeg = EegSource("BioSemi", "booth", cap=32, box=2, reference=("EX3",), bad=("Cz",))
    profile = Profile(members=(Member(name='A "<b>"', eeg=eeg), Member(name="B")))
    write_profile(profile, tmp_path / "p.toml")
    assert load_profile(tmp_path / "p.toml") == profile


def test_bundled_profiles_load_by_name():
    for path in bundled_profiles():
        assert load_profile(find_profile(path.stem)).name == path.stem
    with pytest.raises(InputError, match=r"one of: .*bars"):
        find_profile("nothing")


def test_names_cannot_steer_a_path_or_collide():
    stems = [
        file_stem(name) for name in ("../x", "x", "x/", "..", "CON", "a b", "a-b", "a_b", "C:\\x")
    ]
    assert len(set(stems)) == len(stems)
    assert all(stem != "con" and stem.replace("-", "").replace("_", "").isalnum() for stem in stems)
