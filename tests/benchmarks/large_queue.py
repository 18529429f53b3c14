"""32 members and 200,000 images: choosing, from an answer to the next cue, and memory.

The stations are scripts with no EEG. To reach 100,000 decisions they answer at once.
"""

import io
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from PIL import Image

from cbci_engine.acquisition.lsl import clock
from cbci_engine.profile import Decision, Images, Member, Profile, TaskSettings
from cbci_engine.protocol import link, messages
from tests.support.operating import Lab, store_models
from tests.support.queues import Queue

MEMBERS, ITEMS = [f"m{n}" for n in range(32)], 200_000
TASK = TaskSettings(fixation_s=0, exposure_s="until answered", gap_s=0, answer_within_s=30)


def choosing(rng):
    """The worst case: one member has worked alone, so every item waits."""
    queue, times_s = Queue(MEMBERS, range(ITEMS), looks=2.5), []
    while look := queue.router.assign(MEMBERS[0]):
        queue.answer(look, rng.uniform(0, 0.5))
    for member in rng.choice(MEMBERS[1:], 2000).tolist():
        start = time.perf_counter()
        look = queue.router.assign(member)
        times_s.append(time.perf_counter() - start)
        queue.answer(look, rng.uniform(0, 0.5))
    print(
        "Choosing, median and 95th: {:.2f}, {:.2f} ms".format(
            *1000 * np.percentile(times_s, [50, 95])
        )
    )


class Team:
    def __init__(self, ticket, rng):
        self.links, self._rng = [link.StationLink(ticket, member) for member in MEMBERS], rng
        self._tokens, self._due, self._answered_t, self.delays_s = {}, {}, {}, []

    def tick(self, at_once):
        for own in self.links:
            own.beat(messages.Seated(ready_token=self._tokens.get(own)))
            for cue in own.receive():
                if isinstance(cue, messages.Screen):
                    self._tokens[own] = cue.ready_token
                elif isinstance(cue, messages.Present):
                    if own in self._answered_t and not at_once:
                        self.delays_s.append(clock() - self._answered_t[own])
                    rt_s = self._rng.lognormal(0, 0.4)
                    onset_t = clock() - (rt_s + 2) * at_once  # too long ago to take back
                    own.send(messages.Shown(cue.trial, onset_t, 0.0, "simulated"))
                    self._due[own] = (cue.trial, onset_t + rt_s)
            if own in self._due and self._due[own][1] <= clock():
                trial, answer_t = self._due.pop(own)
                self._answered_t[own] = clock()
                answer = "yes" if self._rng.random() < 0.3 else "no"
                own.send(messages.Answered(trial, answer, answer_t))


def status_of(operator):
    for update in operator.link.updates():
        if isinstance(update, messages.Status):
            operator.status = update
    return operator.status


def run(decisions=100_000):
    choosing(rng := np.random.default_rng(0))
    with tempfile.TemporaryDirectory() as scratch, Lab(Path(scratch)) as lab:
        (folder := Path(scratch, "images")).mkdir()
        Image.radial_gradient("L").resize((32, 32)).save(png := io.BytesIO(), "png")
        for number in range(ITEMS):
            (folder / f"{number}.png").write_bytes(png.getvalue())
        members, images = tuple(Member(name=name) for name in MEMBERS), Images(folder=str(folder))
        profile = Profile(task=TASK, images=images, decision=Decision(looks=2.5), members=members)
        store_models(profile)
        operator = lab.engine(profile)
        team, engine = Team(operator.ticket, rng), psutil.Process(operator.process.pid)
        while not status_of(operator) or operator.status.blockers["triage"]:
            team.tick(False)
            time.sleep(0.05)
        operator.link.send(messages.StartTriage())
        while len(team.delays_s) < 1500:
            team.tick(False)
            status_of(operator)
        print(
            "Answer to cue, median, 95th and worst: {:.1f}, {:.1f}, {:.1f} ms".format(
                *1000 * np.percentile(team.delays_s, [50, 95, 100])
            )
        )
        for done in range(0, decisions + 1, decisions // 10):
            while status_of(operator).run.done < done:
                team.tick(True)
                time.sleep(0.005)
            print(f"{done} settled: {engine.memory_info().rss / 1e6:.0f} MB", flush=True)
        operator.link.send(messages.Abort())
        start, most = time.monotonic(), 0
        while not (operator.folder / "votes.csv").exists():
            most = max(most, engine.memory_info().rss)
            team.tick(True)
            time.sleep(0.1)
        print(f"The tables took {time.monotonic() - start:.0f} s, and at most {most / 1e6:.0f} MB")
        for own in team.links:
            own.close()
