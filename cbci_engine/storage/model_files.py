"""Model files: arrays and JSON in one .npz, never a pickle."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from cbci_engine import events, profile
from cbci_engine.conditions import TaskConditions
from cbci_engine.errors import InputError, refuse_newer_format
from cbci_engine.folders import write_whole
from cbci_engine.fusion.calibration import Calibrated
from cbci_engine.fusion.group import GroupCalibration
from cbci_engine.fusion.viewers import CalibratedViewer, Gauge
from cbci_engine.models.alertness import StateModel
from cbci_engine.models.cleaning import EpochCleaner
from cbci_engine.models.confidence import ConfidenceModel
from cbci_engine.models.csp import Csp, Ltccsp
from cbci_engine.models.decoders import EegDecoder, Readout
from cbci_engine.models.eeg import EegReader
from cbci_engine.models.flashes import Flashes
from cbci_engine.models.lars import LarsFit, PapersFeatures, PapersModel
from cbci_engine.models.linear import SvmPair, ToeplitzLda
from cbci_engine.models.machine import MachineModel
from cbci_engine.models.member import MemberModel
from cbci_engine.models.n2pc import NetworkPosition, Position, SwarmPosition
from cbci_engine.models.p300 import EnsembleDetector, PapersDetector
from cbci_engine.models.recipe import Recipe
from cbci_engine.models.riemann import XdawnTangent
from cbci_engine.models.viewer import Viewer
from cbci_engine.models.votes import VoteTable
from cbci_engine.models.waveforms import ErpAmplitudes, SpatioTemporalPca, WaveformLda
from cbci_engine.signals.eeg import EegEpochs

FORMAT = 2
T = TypeVar("T")

# A file can bring no other type to life. These names and their fields are part of the format.
_STORABLE: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        Calibrated,
        ConfidenceModel,
        Csp,
        EegDecoder,
        CalibratedViewer,
        EegEpochs,
        EnsembleDetector,
        Flashes,
        Gauge,
        NetworkPosition,
        PapersDetector,
        Position,
        StateModel,
        SvmPair,
        SwarmPosition,
        ToeplitzLda,
        Viewer,
        events.TeamOption,
        events.ViewerReport,
        profile.Rsvp,
        EegReader,
        ErpAmplitudes,
        LarsFit,
        MachineModel,
        PapersFeatures,
        PapersModel,
        SpatioTemporalPca,
        XdawnTangent,
        EpochCleaner,
        GroupCalibration,
        Ltccsp,
        MemberModel,
        Readout,
        Recipe,
        TaskConditions,
        VoteTable,
        WaveformLda,
        events.MemberReport,
        profile.Model,
        profile.Signals,
    )
}


def save(path: Path, content: object) -> None:
    arrays: dict[str, Any] = {}
    index = json.dumps({"format": FORMAT, "content": _flatten(content, arrays)})
    buffer = io.BytesIO()
    np.savez(buffer, index=np.frombuffer(index.encode(), np.uint8), **arrays)
    write_whole(path, buffer.getvalue())


def load(path: Path, kind: type[T]) -> T:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            index = json.loads(arrays["index"].tobytes())
            refuse_newer_format(f"The model {path}", index["format"], FORMAT)
            content = _revive(index["content"], arrays)
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        content = None
    if not isinstance(content, kind):
        raise InputError(f"{path} is damaged, or is no cbci model. Calibrate again.")
    return content


def _flatten(value: Any, arrays: dict[str, Any]) -> Any:
    match value:
        case None | bool() | int() | float() | str():
            return value
        case tuple() | list():
            return [_flatten(each, arrays) for each in value]
        case dict():
            return {"dict": {key: _flatten(each, arrays) for key, each in value.items()}}
        case np.ndarray() if value.dtype == object:
            return {"objects": _flatten(list(value), arrays)}
        case np.ndarray():
            arrays[name := f"array{len(arrays)}"] = value
            return {"array": name}
    state = msgspec.structs.asdict(value) if isinstance(value, msgspec.Struct) else vars(value)
    return {"type": _STORABLE[type(value).__name__].__name__, "state": _flatten(state, arrays)}


def _revive(value: Any, arrays: Any) -> Any:
    match value:
        case list():
            return tuple(_revive(each, arrays) for each in value)
        case {"dict": content}:
            return {key: _revive(each, arrays) for key, each in content.items()}
        case {"objects": content}:
            return np.array(_revive(content, arrays), dtype=object)
        case {"array": name}:
            return arrays[name]
        case {"type": name, "state": state}:
            state = _revive(state, arrays)
            fitted = {key: state.pop(key) for key in list(state) if key.endswith("_")}
            revived = _STORABLE[name](**state)
            for key, each in fitted.items():
                setattr(revived, key, each)
            return revived
    return value
