"""Keeps the import paths and names of earlier releases working. Nothing in cbci uses them."""

import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType
from typing import Any

# A released module, and those that hold its names now.
MOVED = {
    "fusion": "",
    "models": "",
    "analysis.amendments": "analysis.review.amendments",
    "analysis.attention": "analysis.film.attention",
    "analysis.detect": "analysis.recordings.detect",
    "analysis.erps": "analysis.review.erps",
    "analysis.evaluation": "analysis.evaluation.cross_validation",
    "analysis.excerpt": "analysis.review.excerpt",
    "analysis.export": "analysis.export.exporter analysis.export.connections",
    "analysis.film": "analysis.film.responses",
    "analysis.film_report": "analysis.film.report",
    "analysis.findings": "analysis.evaluation.findings",
    "analysis.learning": "analysis.evaluation.learning",
    "analysis.report": "analysis.review.report",
    "analysis.review": "analysis.review.trials analysis.session analysis.review.listing "
    "analysis.review.members analysis.review.summary",
    "analysis.sources": "analysis.evaluation.sources",
    "analysis.study": "analysis.evaluation.rsvp_study",
    "analysis.teams": "analysis.evaluation.teams",
    "analysis.timeline": "analysis.review.timeline",
    "analysis.verify": "analysis.review.verify",
    "analysis.vigilance": "analysis.review.alertness",
    "analysis.what_if": "analysis.review.what_if",
    "fusion.calibration": "voting.calibration",
    "fusion.drift": "voting.team.drift",
    "fusion.group": "voting.team.group",
    "fusion.rules": "voting.team.rules",
    "fusion.scores": "rsvp.team",
    "fusion.selection": "rsvp.selection",
    "fusion.team": "voting.team.decision",
    "fusion.viewers": "rsvp.calibration",
    "link": "protocol.link",
    "messages": "protocol.messages",
    "models.alertness": "voting.member.alertness",
    "models.cleaning": "signals.cleaning",
    "models.confidence": "voting.member.confidence",
    "models.csp": "decoding.csp",
    "models.decoders": "voting.member.decoders",
    "models.eeg": "voting.member.eeg",
    "models.extractor": "decoding.base",
    "models.flashes": "rsvp.flashes",
    "models.lars": "voting.member.lars",
    "models.linear": "decoding.linear",
    "models.machine": "voting.member.machine",
    "models.member": "voting.member.model",
    "models.n2pc": "rsvp.n2pc",
    "models.p300": "rsvp.p300",
    "models.pooled": "decoding.pooled",
    "models.recipe": "voting.config",
    "models.riemann": "decoding.riemann",
    "models.validation": "decoding.scores voting.folds",
    "models.viewer": "rsvp.viewer",
    "models.votes": "voting.votes",
    "models.waveforms": "decoding.waveforms",
    "pairing": "protocol.pairing",
    "remote": "protocol.remote",
    "service.engine": "service.loop",
    "simulation.rehearsal": "simulation.calibration",
    "storage.appending": "storage.session.appending",
    "storage.ledger": "storage.session.state",
    "storage.log": "storage.session.log",
    "storage.models": "storage.models.files storage.models.repository",
    "storage.recording_checks": "storage.recordings.checks",
    "storage.recordings": "storage.recordings.reading",
    "storage.results": "storage.session.results",
    "storage.screening": "storage.session.rsvp_state",
    "storage.session": "storage.session.folder",
    "storage.sheets": "storage.tables.sheets",
    "storage.supply": "storage.items",
    "storage.tables": "storage.tables.votes storage.tables.layout",
    "tasks.aerial": "tasks.catalogue.rsvp",
    "tasks.agenda": "tasks.schedule",
    "tasks.bars": "tasks.catalogue.bars",
    "tasks.faces": "tasks.catalogue.faces",
    "tasks.film": "tasks.catalogue.film",
    "tasks.matching": "tasks.catalogue.matching",
    "tasks.pairs": "tasks.catalogue.pairs",
    "tasks.scenes": "tasks.catalogue.scenes",
    "tasks.speech": "tasks.catalogue.speech",
}
RENAMED = {
    "acquisition.discovery.Lookout": "StreamFinder",
    "acquisition.rig.Intake": "Polled",
    "analysis.detect.Event": "RecordedFlash",
    "analysis.review.Listing": "SessionListing",
    "analysis.review.Review": "SavedSession",
    "analysis.teams.Outcome": "RuleErrors",
    "analysis.timeline.Happening": "TimelineEntry",
    "fusion.calibration.Calibrated": "CalibratedMember",
    "fusion.scores.Screeners": "RsvpTeam",
    "fusion.viewers.Gauge": "ScoreScale",
    "messages.Picture": "ItemPicture",
    "messages.Review": "ReviewItem",
    "models.alertness.Series": "TrialSeries",
    "models.recipe.Recipe": "TrainingConfig",
    "profile.Task": "TaskSettings",
    "signals.epochs.Spoilt": "EpochRejected",
    "signals.evidence.Gatherer": "EpochCollector",
    "signals.filters.Leveller": "OffsetRemover",
    "simulation.rehearsal.arrive_calibrated": "store_simulated_models",
    "simulation.rehearsal.rehearse": "synthesise_votes",
    "simulation.rehearsal.rehearse_bursts": "synthesise_bursts",
    "simulation.station.World": "SimulatedWorld",
    "simulation.team.Attendance": "SimulatedStations",
    "storage.ledger.Ledger": "SessionState",
    "storage.models.Shelf": "ModelRepository",
    "storage.screening.ScreeningLedger": "RsvpState",
    "storage.supply.Supply": "FoundItems",
    "tasks.agenda.Agenda": "Schedule",
    "tasks.agenda.Later": "DeferredSteps",
    "tasks.agenda.Outcome": "TrialOutcome",
    "tasks.agenda.Planned": "PlannedTrial",
    "threads.meanwhile": "in_thread",
}
# Today's class: its released attributes, and what each is called now.
ATTRIBUTES = {
    "analysis.playback.Playback": {"ledger": "state"},
    "analysis.session.SavedSession": {"ledger": "state"},
    "protocol.remote.ClockMatch": {"hear": "add_round_trip"},
    "storage.session.folder.Session": {"ledger": "state"},
    "storage.session.state.SessionState": {
        "bad_electrodes": "team.bad_electrodes",
        "benched": "team.benched",
        "checks": "team.checks",
        "erased": "team.erased",
        "model_files": "models.files",
        "reports": "models.reports",
        "stakes": "settings.stakes",
    },
    "voting.calibration.CalibratedMember": {"recipe": "config"},
}
# Today's parameter: its released name, where its annotation holds this word.
PARAMETERS = {
    "config": ("recipe", "TrainingConfig"),
    "repository": ("shelf", "ModelRepository"),
    "saved": ("review", "SavedSession"),
    "scales": ("gauges", "ScoreScale"),
    "schedule": ("agenda", "Notice"),
    "state": ("ledger", "SessionState"),
}
_ROOT = "cbci_engine."
_MODULES = {*MOVED, *(name.rpartition(".")[0] for name in RENAMED)}


class ReleasedPaths:
    """An import hook. It gives each module in the tables a fallback for the names that it lacks."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(_ROOT) or name.removeprefix(_ROOT) not in _MODULES:
            return None
        if (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _Loader(name, spec.origin)
            return spec
        return ModuleSpec(name, _Loader(name, ""), is_package=True)


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        vars(module)["__getattr__"] = functools.partial(_find, module)


def _find(module: ModuleType, name: str) -> Any:
    old = module.__name__.removeprefix(_ROOT)
    homes = [_ROOT + each for each in MOVED.get(old, "").split()]
    if name == "__all__" and not hasattr(module, "__file__"):
        return [n for home in homes for n in vars(import_module(home)) if not n.startswith("_")]
    is_submodule = PathFinder.find_spec(name, vars(module).get("__path__", []))
    if not (name.startswith("__") or is_submodule):
        for home in (module, *map(import_module, homes)):
            with suppress(KeyError):
                found = vars(home)[RENAMED.get(f"{old}.{name}", name)]
                _alias_attributes()
                return _with_released_parameters(found)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


def _alias_attributes() -> None:
    for path, names in ATTRIBUTES.items():
        module, _, kind = path.rpartition(".")
        if found := getattr(sys.modules.get(_ROOT + module), kind, None):
            for old, new in names.items():
                setattr(found, old, vars(found).get(new) or property(attrgetter(new)))


def _with_released_parameters(found: Any) -> Any:
    if inspect.isclass(found) and found.__module__.startswith(_ROOT):
        for name, each in list(vars(found).items()):
            function = each.__func__ if isinstance(each, staticmethod) else each
            if inspect.isfunction(function) and (new := _adapted(function)) is not function:
                setattr(found, name, new if each is function else staticmethod(new))
    return _adapted(found) if inspect.isfunction(found) else found


def _adapted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Takes the released keywords as well as today's."""
    signature = inspect.signature(function)
    old_of = {
        name: PARAMETERS[name][0]
        for name, each in signature.parameters.items()
        if name in PARAMETERS and PARAMETERS[name][1] in str(each.annotation)
    }
    if not old_of:
        return function
    new_of = {old: new for new, old in old_of.items()}

    def adapted(*arguments: Any, **keywords: Any) -> Any:
        renamed = {new: keywords.pop(old) for old, new in new_of.items() if old in keywords}
        return function(*arguments, **keywords | renamed)

    adapted.__name__, adapted.__doc__ = function.__name__, function.__doc__
    released = [p.replace(name=old_of.get(n, n)) for n, p in signature.parameters.items()]
    vars(adapted)["__signature__"] = signature.replace(parameters=released)
    return adapted
