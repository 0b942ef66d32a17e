"""Typed records that are stored as JSON."""

from __future__ import annotations

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from qlattice.errors import InputError
from qlattice.files import PathLike, read_record, write_record

Numbers = float | list[float] | list[list[float]]


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


class Record(BaseModel):
    """Only the fields that were given are stored, so a file keeps its keys as fields are added."""

    model_config = ConfigDict(validate_assignment=True, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _from_numpy(cls, value: Any) -> Any:
        return _plain(value)

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)

    def save(self, path: PathLike, indent: int | None = None) -> None:
        write_record(path, self.to_dict(), indent)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        try:
            return cls.model_validate(read_record(path))
        except ValidationError:
            raise InputError(f"{path} is damaged; restore it from a copy") from None
