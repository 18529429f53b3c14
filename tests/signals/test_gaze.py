import numpy as np
import pytest

from cbci_engine.errors import InputError
from cbci_engine.profile import GazeSource
from cbci_engine.signals.epochs import EpochRejected
from cbci_engine.signals.gaze import GazePipeline, find_gaze_layout
from cbci_engine.signals.stream import Channel

NAN = np.nan
TOBII = "left_x left_y left_pupil right_x right_y right_pupil"
EYELINK = "leftEyeX leftEyeY rightEyeX rightEyeY leftPupilArea"


def layout(labels, **keys):
    return find_gaze_layout(tuple(map(Channel, labels.split())), GazeSource("eyes", **keys))


@pytest.mark.parametrize(
    ("labels", "sample", "position"),
    [
        (TOBII, [0.2, 0.4, 3, 0.4, 0.6, 3], [0.3, 0.5]),
        (TOBII, [NAN, NAN, NAN, 0.4, 0.6, 3], [0.4, 0.6]),
        (TOBII, [NAN] * 6, [NAN, NAN]),
        (EYELINK, [500, 300, 0, 0, 9], [500, 300]),
        (EYELINK, [-32768, -32768, 0, 0, 0], [NAN, NAN]),
        ("confidence norm_pos_x norm_pos_y", [0.95, 0.1, 0.2], [0.1, 0.2]),
        ("confidence norm_pos_x norm_pos_y", [0.2, 0.1, 0.2], [NAN, NAN]),
        ("x y", [800, 600], [800, 600]),
    ],
)
def test_each_relay_marks_lost_gaze_its_own_way(labels, sample, position):
    np.testing.assert_allclose(layout(labels).positions(np.array([sample])), [position])


def test_an_eye_channel_of_the_amplifier_can_be_named():
    positions = layout("Cz EX3 EX4", y=("exg3",)).positions(np.array([[1.0, 2.0, 3.0]]))
    np.testing.assert_array_equal(positions, [[0, 2]])
    with pytest.raises(InputError, match="Name the eye channels"):
        layout("Cz EX3")


def ramp(times, lost=(0, 0)):
    gaze = GazePipeline(layout("x y"))
    y = np.where((times > lost[0]) & (times < lost[1]), NAN, 2 * times)
    gaze.push(times, np.column_stack([times, y]))
    return gaze


@pytest.mark.parametrize("regular", [True, False])
def test_the_four_features_of_a_steady_glide(regular, rng):
    gaze = ramp(np.arange(0, 4, 1 / 500) if regular else np.sort(rng.uniform(0, 4, 800)))
    assert gaze.stimulus_features(1.0) | gaze.response_features(2.0) == pytest.approx(
        {
            "eye_travel": 0.5,
            "eye_spread": np.linspace(0, 1, 31).std(),
            "eye_stimulus_slope": 2.0,
            "eye_response_slope": 2.0,
        }
    )


def test_a_blink_spoils_only_the_window_that_it_falls_in():
    gaze = ramp(np.arange(0, 4, 1 / 120), lost=(1.1, 1.3))
    with pytest.raises(EpochRejected, match="blink"):
        gaze.stimulus_features(1.0)
    assert gaze.response_features(2.0)["eye_response_slope"] == pytest.approx(2)
