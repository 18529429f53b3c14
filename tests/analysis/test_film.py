import io
import sys

import av
import numpy as np
import pytest
from PIL import Image

from cbci_engine.analysis.film import attention, responses
from cbci_engine.analysis.film.report import render_film_report
from cbci_engine.errors import InputError
from cbci_engine.profile import Profile, TaskSettings
from cbci_engine.tasks import video
from cbci_engine.tasks.catalogue import task_of
from cbci_engine.tasks.catalogue.film import generate_film
from tests.support.films import findings


def encoded(frames):
    with av.open(buffer := io.BytesIO(), "w", format="mp4") as container:
        stream = container.add_stream("mpeg4", rate=25)
        stream.width, stream.height, stream.bit_rate = *frames[0].size, 800_000
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_image(frame)))
        container.mux(stream.encode())
    return io.BytesIO(buffer.getvalue())


def test_generated_pans_are_cut_to_the_frame(rng):
    content, cuts = generate_film(12, rng)
    assert video.survey(io.BytesIO(content)).cut_frames == cuts


def test_real_photographs_with_fast_pans_zooms_and_a_flash(data, rng):
    frames, cuts = [], []
    for shot, path in enumerate(sorted(data.glob("imagery/aerial/*"))[:24]):
        photo, count = Image.open(path).convert("RGB").resize((768, 768)), int(rng.integers(8, 30))
        cuts.append(len(frames))
        for step in range(count):
            left, grow = [(0, 0), (4 * step, 0), (16 * step, 0), (0, 5 * step)][shot % 4]
            frames.append(
                photo.crop((left, 100, left + 256 + grow, 244 + grow // 2)).resize((256, 144))
            )
    frames[cuts[4] + 4] = Image.new("RGB", (256, 144), "white")
    assert video.survey(encoded(frames)).cut_frames == cuts[1:]


def test_a_list_replaces_the_search_and_damaged_clips_are_named(tmp_path, rng):
    content, _ = generate_film(3, rng)
    for name, own in (("good", content), ("cut", content[:20_000]), ("stray", content)):
        (tmp_path / f"{name}.mp4").write_bytes(own)
    (tmp_path / "good.cuts.txt").write_text("Frame\r\n10\r\n50\r\n", "utf-16")
    (tmp_path / "stray.cuts.txt").write_text("10, 999")
    found = task_of(Profile(task=TaskSettings(kind="film")), 0).read_folder(tmp_path, None)
    assert [(cut.frame, cut.time_s) for cut in found.items[0].cuts] == [(10, 0.4), (50, 2.0)]
    assert list(found.unreadable) == ["cut.mp4", "stray.mp4"]


def test_the_absence_of_pyav_gets_its_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(InputError, match=r"pip install.*media"):
        video.import_av()


@pytest.mark.parametrize("planted_uv", [0.0, -5.0])
def test_a_planted_negativity_is_recovered_and_none_is_invented(planted_uv):
    found = findings(planted_uv)
    assert found.negativity.microvolts == pytest.approx(planted_uv, rel=0.2, abs=0.6)
    assert (abs(found.negativity.microvolts) > found.negativity.margin) == bool(planted_uv)
    assert abs(found.control.microvolts) < found.control.margin
    assert all(each.p > 0.05 for each in found.correlations)
    assert "&lt;clip&gt;" in render_film_report(found)


def test_power_change_and_coherence_find_what_is_put_in(rng):
    X = rng.normal(size=(200, 3, len(responses.TIMES_S)))
    X += (
        3
        * np.sin(2 * np.pi * 12 * responses.TIMES_S + rng.uniform(0, 7, (200, 1, 1)))
        * (responses.TIMES_S > 0.15)
    )
    assert responses.power_change(X, (10, 14))[2] > 500
    assert abs(responses.power_change(X, (18, 26))[2]) < 25
    before, after, shuffled = responses.coherence(X, (10, 14))
    assert after > 0.6 > 0.03 > max(before, shuffled)


def test_attention_from_a_table_of_clicks(tmp_path, rng):
    assert attention.concordance(np.array([[1.0, 2, 3], [2, 3, 4]])) == pytest.approx(4 / 7)
    rows = [
        f"{member},c,{frame},{0.5 + rng.normal(0, spread):.3f},{0.8 + rng.normal(0, spread):.3f}"
        for frame, spread in enumerate([0.0] * 2 + [0.06] * 8)
        for member in "ABCD"
    ]
    (path := tmp_path / "clicks.csv").write_text(
        "\n".join(["member,clip,frame,x_before,x_after", *rows])
    )
    wave = np.array([-2.0 * (responses.TIMES_S > 0.2), 0 * responses.TIMES_S])
    found = attention.analyse_attention(
        attention.read_clicks(path), {("c", 0): wave}, ["PO7", "PO8"]
    )
    assert (found.leftward, found.rightward, found.n2pc_uv) == (0, 2, -2.0)
    assert (found.concordance > 0.8, found.salience > 1) == (True, True)
