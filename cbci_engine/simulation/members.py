"""How a profile names a simulated member's streams."""

from cbci_engine.profile import EegSource, GazeSource, Member

EEG_STREAM, GAZE_STREAM = "BioSemi", "Tobii"


def simulated_member(name: str, host: str) -> Member:
    return Member(
        name=name, eeg=EegSource(EEG_STREAM, host, cap=64), gaze=GazeSource(GAZE_STREAM, host)
    )
