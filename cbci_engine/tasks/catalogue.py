"""The tasks, by the `kind` that a profile gives."""

from cbci_engine.profile import Profile
from cbci_engine.tasks.aerial import Aerial
from cbci_engine.tasks.bars import Bars
from cbci_engine.tasks.faces import Faces
from cbci_engine.tasks.film import Film
from cbci_engine.tasks.matching import Matching
from cbci_engine.tasks.pairs import Pairs
from cbci_engine.tasks.scenes import Scenes
from cbci_engine.tasks.speech import Speech
from cbci_engine.tasks.task import Task

_TASKS: dict[str, type[Task]] = {
    "images": Task,
    "bars": Bars,
    "matching": Matching,
    "scenes": Scenes,
    "faces": Faces,
    "speech": Speech,
    "pairs": Pairs,
    "film": Film,
    "rsvp": Aerial,
}


def task_of(profile: Profile, seed: int) -> Task:
    return _TASKS[profile.task.kind](profile, seed)
