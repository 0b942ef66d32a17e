"""The keys that experiment files share. They are described in docs/experiments.md.

Runs and sweep points are found, and seeded, by hashes of their keys. A key whose value is None is
left out of those, so **a new key must default to None**, or stored work would be done again.
"""

from __future__ import annotations

import hashlib
import json
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from qlattice.backends.profiles import MAX_SHOTS
from qlattice.classical.fixed_volume import MAX_RIGIDITY
from qlattice.classical.observables import STATE_OBSERVABLES, names_in_files
from qlattice.errors import InputError, check_choice
from qlattice.geometry.couplings import LEAST_BETA, MOST_BETA
from qlattice.settings import Settings

_OneKappa = Annotated[float, Field(ge=-20, le=20)]
Kappa = Annotated[
    Annotated[_OneKappa, Tag("one")] | Annotated[list[_OneKappa], Tag("each")],
    Discriminator(lambda value: "each" if isinstance(value, list) else "one"),
]
Beta = Annotated[float, Field(ge=LEAST_BETA, le=MOST_BETA)]
Rigidity = Annotated[float, Field(ge=-MAX_RIGIDITY, le=MAX_RIGIDITY)]
Amplitude = Annotated[float, Field(ge=-1000, le=1000)]
Amplitudes = Annotated[list[Amplitude], Field(min_length=3, max_length=3)]
Duration = Annotated[float, Field(gt=0, le=10_000)]
Count = Annotated[int, Field(ge=1)]
Samples = Annotated[int, Field(ge=1000, le=10_000_000)]


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


class LatticeTable(Settings):
    slices: int = 3
    columns: int = 4
    topology: str = "cylinder"


class RingTable(Settings):
    forks: int


class RunTable(Settings):
    backend: str = "aer"
    shots: int | None = Field(None, ge=1, le=MAX_SHOTS)
    seed: int = Field(1, ge=0, lt=2**63)


class SharedKeys(Settings):
    kind: str
    title: str = ""
    observables: list[str] | None = None

    @field_validator("observables", mode="before")
    @classmethod
    def _known_observables(cls, names: Any) -> list[str] | None:
        words = ("_".join(str(x).replace("-", " ").split()) for x in as_list(names or []))
        checked = (check_choice("observable", word, names_in_files()) for word in words)
        return list(dict.fromkeys(checked)) or None

    def physics(self) -> dict[str, Any]:
        """The keys that decide what is run. Most observables can be read later, from the shots."""
        keys = self.model_dump(mode="json", exclude={"title", "observables"}, exclude_none=True)
        of_the_state = sorted(STATE_OBSERVABLES.keys() & set(self.observables or ()))
        return keys | {"observables": of_the_state} if of_the_state else keys


class KindKeys(SharedKeys):
    """Of a kind on the fork lattice."""

    kappa: Kappa = -0.75


class MoveKeys(KindKeys):
    hop: Amplitudes = Field(default=[1.0, 1.0, 0.0])
    split: Amplitudes = Field(default=[1.0, 0.0, 0.0])


class StepKeys(SharedKeys):
    time: Duration
    steps: Count | None = None
    tolerance: float | None = Field(None, ge=1e-8, lt=1)
    order: Literal[1, 2, 4] = 2

    @model_validator(mode="after")
    def _one_step_rule(self) -> Self:
        given = [x for x in ("steps", "tolerance", "accuracy") if getattr(self, x, None)]
        if len(given) > 1:
            raise InputError(f"both {given[0]} and {given[1]} are set; keep one")
        return self


class EvolutionKeys(StepKeys, MoveKeys):
    """Of Trotter steps on the fork lattice."""


def content_hash(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
