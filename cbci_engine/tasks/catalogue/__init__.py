"""One file for each task. Its name is the `kind` that a profile gives."""

import pkgutil
from importlib import import_module
from typing import TYPE_CHECKING

from cbci_engine.profile import Profile

if TYPE_CHECKING:
    from cbci_engine.tasks.task import Task


def task_kinds() -> list[str]:
    return ["images", *(module.name for module in pkgutil.iter_modules(__path__))]


def task_of(profile: Profile, seed: int) -> "Task":
    from cbci_engine.tasks.task import Task  # slow, and checking a profile does without it

    if profile.task.kind == "images":
        return Task(profile, seed)
    module = import_module(f"{__name__}.{profile.task.kind}")
    (task,) = (
        each
        for each in vars(module).values()
        if isinstance(each, type) and issubclass(each, Task) and each.__module__ == module.__name__
    )
    return task(profile, seed)
