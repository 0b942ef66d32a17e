"""Settings files: TOML as people type it, checked against a model with one-line errors."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from qlattice.errors import InputError, suggestion
from qlattice.files import PathLike, check_format_version, read_text

_STRING_OR_COMMENT = re.compile(r"""("(?:[^"\\]|\\.)*"|'[^']*'|#.*)""")
_SETTING = re.compile(r"\s*(\[.*\]|[\w.\"' -]+=|#|$)")
# Their values are the user's own words, or paths, and keep their case.
_FREE_TEXT = ("title", "description", "backend", "instance", "account")


def shipped(folder: str) -> Path:
    """The folder ``circuits`` or ``hardware_configs``, in a wheel or in a checkout."""
    package = Path(__file__).parent
    inside = package / "shipped" / folder
    return inside if inside.is_dir() else package.parent / folder


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a settings file, with its keys in lower case."""
    data = parse_toml(read_text(path), str(path))
    check_format_version(data.pop("format_version", 1), path)
    return data


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        try:
            return normalise_keys(tomllib.loads(text))
        except tomllib.TOMLDecodeError:
            return normalise_keys(tomllib.loads(_repaired(text)))
    except RecursionError:
        raise InputError(
            f"{source} is nested too deeply; check that it is the right file"
        ) from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.strip().split("\n")[-1]
        cure = 'write key = value, with text in "quotes" and lists in [brackets]'
        if re.search(r"=\s*-?\d+,\d", line):
            cure = "write decimals with a point, and no commas between thousands"
        elif "overwrite" in str(error) or "twice" in str(error):
            cure = "give each key and each [table] once"
        # A line that looks like a credential is not repeated.
        shown = (
            "" if re.search("token|key|secret|password", line, re.I) else f" {line.strip()[:60]!r}"
        )
        raise InputError(
            f"{source}, line {place[1] if place else 'at the end'}: cannot read{shown}; {cure}"
        ) from None


def _repaired(text: str) -> str:
    """Mend what has only one reading: a title row, semicolons, curly quotes, True and FALSE."""
    lines = text.split("\n")
    first = next((i for i, line in enumerate(lines) if line.strip()), 0)
    if not _SETTING.match(lines[first]) and any("=" in line for line in lines[first + 1 :]):
        lines[first] = ""
    mended = []
    for line in lines:
        line = "" if line.lstrip().startswith(";") else line
        if '"' not in line:
            line = re.sub("[“”]", '"', line)
        parts = _STRING_OR_COMMENT.split(line)
        if any(";" in part and re.search(r"\d,\d", part) for part in parts[::2]):
            mended.append(line)  # Commas between digits, beside semicolons, may be decimal commas.
            continue
        for i in range(0, len(parts), 2):
            ends_line = i + 1 == len(parts) or parts[i + 1].startswith("#")
            part = re.sub(r"[;\s]+$", " ", parts[i]) if ends_line else parts[i]
            parts[i] = re.sub(
                r"(?i)\b(true|false)\b", lambda m: m[0].lower(), part.replace(";", ",")
            )
        mended.append("".join(parts))
    return "\n".join(mended)


def normalise_keys(data: Any) -> Any:
    if isinstance(data, list | tuple):
        return [normalise_keys(item) for item in data]
    if not isinstance(data, Mapping):
        return data.tolist() if hasattr(data, "tolist") else data
    clean = {}
    for key, value in data.items():
        name = re.sub(r"[\s-]+", "_", str(key).strip().lower())
        if name in clean:
            raise InputError(f"the key {name!r} is given twice; keep one")
        clean[name] = normalise_keys(value)
    return clean


class Settings(BaseModel):
    """A table of a settings file. Unknown keys, NaN and infinity are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key in ("token", "api_key", "apikey"):
                raise InputError(
                    "credentials do not belong in this file; "
                    "remove the key and save a Qiskit account"
                )
            if key not in cls.model_fields:
                raise InputError(f"unknown key {key!r}; {suggestion(key, cls.model_fields)}")
        return data

    @field_validator("*", mode="before")
    @classmethod
    def _tidy(cls, value: Any, info: ValidationInfo) -> Any:
        name = info.field_name or ""
        if isinstance(value, bool) and cls.model_fields[name].annotation not in (bool, bool | None):
            raise InputError(f"{name} is {str(value).lower()}, but is no switch; give it a value")
        if isinstance(value, str):
            return value.strip() if name in _FREE_TEXT else value.strip().lower()
        return value


Model = TypeVar("Model", bound=Settings)


def validate(model: type[Model], data: Any, where: str) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        error = failure.errors()[0]
    if error["type"] == "value_error":
        raise InputError(f"{where}: {error['ctx']['error']}")
    if not error["loc"]:
        raise InputError(f"{where} is no table; put its keys under a heading in brackets")
    key = error["loc"][0]
    shown = repr(error["input"])[:60]
    if error["type"] == "missing" and len(error["loc"]) == 1:
        raise InputError(f"{where}: {key} is missing; add it")
    cure = re.sub(r"^\w+ should", "it should", error["msg"]).replace(" after validation", "")
    raise InputError(f"{where}: {key} is {shown}; {cure}")
