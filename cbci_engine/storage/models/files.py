"""Model files: arrays and JSON in one .npz, never a pickle."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from cbci_engine.errors import InputError, refuse_newer_format
from cbci_engine.folders import write_whole
from cbci_engine.storage.models.format import BY_KIND, BY_NAME, FORMAT, NOT_STORED

T = TypeVar("T")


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
    part = BY_KIND[type(value)]
    stored = {attribute: name for name, attribute in part.attributes.items()}
    state = {stored[key]: each for key, each in state.items() if key not in NOT_STORED}
    return {"type": part.name, "state": _flatten(state, arrays)}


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
            part = BY_NAME[name]
            state = {part.attributes[key]: each for key, each in _revive(state, arrays).items()}
            fitted = {key: state.pop(key) for key in list(state) if key.endswith("_")}
            revived = part.kind(**state)
            for key, each in fitted.items():
                setattr(revived, key, each)
            return revived
    return value
