"""Profiles on disk: the bundled ones, the user's, and any other TOML file."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
import tomli_w
from msgspec import inspect

from cbci_engine import profile as schema
from cbci_engine.errors import InputError, refuse_newer_format
from cbci_engine.folders import bundled_folder, file_stem, user_folder, write_whole
from cbci_engine.profile import Profile
from cbci_engine.storage.tables.sheets import column_key
from cbci_engine.storage.text import read_text, require_file
from cbci_engine.tasks.catalogue import task_kinds


def saved_profiles() -> list[Path]:
    return sorted(user_folder("profiles").glob("*.toml"))


def bundled_profiles() -> list[Path]:
    return sorted(bundled_folder("profiles").glob("*.toml"))


def find_profile(name: str) -> Path:
    """A file, or else the name of a saved or bundled profile."""
    if Path(name).is_file():
        return Path(name)
    known = saved_profiles() + bundled_profiles()
    for path in known:
        if path.stem in (name, file_stem(name)):
            return path
    names = ", ".join(dict.fromkeys(path.stem for path in known))
    raise InputError(f"There is no profile {name}. Give a TOML file, or one of: {names}.")


def load_profile(path: Path) -> Profile:
    require_file(path, max_mb=1)
    try:
        content = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        hint = " Put Windows paths in single quotes." if re.search("scape|hex", str(error)) else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    if isinstance(found := content.get("format"), int):
        refuse_newer_format(f"The profile {path}", found, schema.FORMAT)
    profile = validate_profile({"name": path.stem[:60]} | content, str(path))
    beside = path.resolve().parent
    paths = {
        key: str(beside / Path(value).expanduser())
        for key, value in msgspec.structs.asdict(profile.images).items()
        if value and isinstance(value, str)
    }
    images = msgspec.structs.replace(profile.images, **paths)
    return msgspec.structs.replace(profile, images=images)


def validate_profile(content: dict[str, Any], origin: str) -> Profile:
    try:
        profile = msgspec.convert(content, Profile)
    except msgspec.ValidationError as error:
        raise InputError(f"{origin}: {_describe_mistake(str(error), content)}") from None
    if profile.task.kind not in task_kinds():
        allowed = " or ".join(f'"{kind}"' for kind in task_kinds())
        raise InputError(f"{origin}: task.kind is {profile.task.kind[:200]!r}. Allowed: {allowed}.")
    return profile


def table_profile(
    name: str | None,
    features: Sequence[str] | None,
    decision: Mapping[str, object],
    columns: Sequence[str] = (),
) -> Profile:
    """The named profile, or the defaults, with what the options for a table say on top."""
    base = load_profile(find_profile(name)) if name else Profile()
    content = profile_content(base)
    content["task"]["rating"] = True  # a table has ratings, or is told that it has none
    content["decision"] |= {key: value for key, value in decision.items() if value is not None}
    content["model"]["columns"] = [*map(column_key, (*base.model.columns, *columns))]
    if features is not None:
        content["model"]["features"] = list(features)
    return validate_profile(content, "The options")


def profile_content(profile: Profile) -> dict[str, Any]:
    """Plain values, with every default spelt out so that a later release cannot change it."""
    return _without_none(msgspec.to_builtins(profile))


def write_profile(profile: Profile, path: Path) -> None:
    write_whole(path, tomli_w.dumps(profile_content(profile)).encode())


def saved_profile_path(name: str) -> Path:
    return user_folder("profiles") / f"{file_stem(name)}.toml"


def _without_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_none(each) for key, each in value.items() if each is not None}
    return [_without_none(each) for each in value] if isinstance(value, list | tuple) else value


def _describe_mistake(error: str, content: Any) -> str:
    problem, _, where = error.partition(" - at `$")
    key = where.rstrip("`").lstrip(".")
    kind = inspect.type_info(Profile)
    for step in re.findall(r"\w+", key):
        content = content[int(step) if step.isdigit() else step]
        kind = _descend(kind, step)
    prefix = f"{key}." if key else ""
    if match := re.match(r"Object contains unknown field `(.*)`", problem):
        keys = ", ".join(field.name for field in _option(kind, inspect.StructType).fields)
        return f"{prefix}{match[1]} is not a key. Allowed here: {keys}."
    if match := re.match(r"Object missing required field `(.*)`", problem):
        return f"{prefix}{match[1]} is missing."
    if not re.match("Expected|Invalid", problem):
        return f"{key + ': ' if key else ''}{problem}."
    found = "too long" if len(repr(content)) > 200 else repr(content)
    return f"{key} is {found}. Allowed: {_allowed(kind)}."


def _option(kind: Any, wanted: Any) -> Any:
    kind = kind.type if isinstance(kind, inspect.Metadata) else kind
    options = kind.types if isinstance(kind, inspect.UnionType) else (kind,)
    return next(option for option in options if isinstance(option, wanted))


def _descend(kind: Any, step: str) -> Any:
    if step.isdigit() and isinstance(kind, inspect.TupleType):
        return kind.item_types[int(step)]
    if step.isdigit():
        return _option(kind, inspect.CollectionType).item_type
    return next(f.type for f in _option(kind, inspect.StructType).fields if f.name == step)


def _allowed(kind: Any) -> str:
    match kind:
        case inspect.Metadata():
            return (kind.extra_json_schema or {}).get("description") or _allowed(kind.type)
        case inspect.UnionType():
            return " or ".join(filter(None, map(_allowed, kind.types)))
        case inspect.LiteralType():
            return " or ".join(msgspec.json.encode(value).decode() for value in kind.values)
        case inspect.IntType() | inspect.FloatType():
            noun = "a whole number" if isinstance(kind, inspect.IntType) else "a number"
            bounds = {"from": kind.ge, "above": kind.gt, "up to": kind.le, "below": kind.lt}
            limits = [f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None]
            return " ".join([noun, *limits])
        case inspect.StrType():
            return f"text of 1 to {kind.max_length} characters" if kind.max_length else "text"
        case inspect.BoolType():
            return "true or false"
        case inspect.CollectionType():
            most = f" of up to {kind.max_length}" if kind.max_length else ""
            return f"a list{most}, each {_allowed(kind.item_type)}"
        case inspect.TupleType():
            return f"a list of {len(kind.item_types)}, each {_allowed(kind.item_types[0])}"
        case inspect.StructType():
            return "a table"
    return ""
