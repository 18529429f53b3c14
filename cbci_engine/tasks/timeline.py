"""The course of one trial."""

from cbci_engine.messages import Step, Timeline
from cbci_engine.profile import Task

RATING_WITHIN_S = 4.0


def timeline_of(task: Task, question: str) -> Timeline:
    steps = [Step("fixation", task.fixation_s)] if task.fixation_s else []
    if task.exposure_s == "until answered":
        steps.append(Step("image", None))
    else:
        steps.append(Step("image", task.exposure_s))
        if task.mask_s:
            steps.append(Step("mask", task.mask_s))
        steps.append(Step("question", None))
    rating_within_s = RATING_WITHIN_S if task.rating else 0.0
    return Timeline(tuple(steps), question, task.answer_within_s, rating_within_s, task.photodiode)
