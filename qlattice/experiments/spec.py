"""What an experiment file may say. The keys are described in docs/experiments.md."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import Field, field_validator, model_validator

from qlattice.backends.profiles import MAX_SHOTS
from qlattice.errors import InputError, check_choice, suggestion
from qlattice.files import FORMAT_VERSION, PathLike
from qlattice.geometry.lattice import ForkLattice
from qlattice.settings import Settings, normalise_keys, read_toml, shipped, validate

DEFAULT_EXPERIMENT = "equilibrium"
Kappa = Annotated[float, Field(ge=-20, le=20)]
Amplitudes = Annotated[
    list[Annotated[float, Field(ge=-1000, le=1000)]], Field(min_length=3, max_length=3)
]
Duration = Annotated[float, Field(gt=0, le=10_000)]
Count = Annotated[int, Field(ge=1)]
Samples = Annotated[int, Field(ge=1000, le=10_000_000)]


class LatticeTable(Settings):
    slices: int = 3
    columns: int = 4
    topology: str = "cylinder"


class RunTable(Settings):
    backend: str = "aer"
    shots: int | None = Field(None, ge=1, le=MAX_SHOTS)
    seed: int = Field(1, ge=0, lt=2**63)


class ExperimentTable(Settings):
    kind: str
    title: str = ""
    kappa: Kappa = -0.75


class Moves(ExperimentTable):
    hop: Amplitudes = Field(default=[1.0, 1.0, 0.0])
    split: Amplitudes = Field(default=[1.0, 0.0, 0.0])


class Evolution(Moves):
    time: Duration
    steps: Count | None = None
    tolerance: float | None = Field(None, ge=1e-8, lt=1)
    order: Literal[1, 2, 4] = 2

    @model_validator(mode="after")
    def _one_step_rule(self) -> Self:
        if self.steps and self.tolerance:
            raise InputError("both steps and tolerance are set; keep one")
        return self


class Quench(Evolution):
    time: Duration = 1.0
    snapshots: int = Field(4, ge=1, le=100)
    start: str | list[Any] | None = None
    start_kappa: Kappa | None = None

    @field_validator("start", mode="before")
    @classmethod
    def _text_or_list(cls, start: Any) -> Any:
        if not isinstance(start, str | list | None):
            raise InputError(
                'start is no state; give labels as [1, 2, 3], or a bitstring in "quotes"'
            )
        return start


class Equilibrium(Evolution):
    time: Duration = 150.0
    monte_carlo_samples: Samples = 200_000


class PathIntegral(ExperimentTable):
    monte_carlo_samples: Samples = 200_000


class QuantumMcmc(Moves):
    chains: int = Field(32, ge=1, le=10_000)
    rounds: int = Field(200, ge=10, le=9999)
    burn_in: int | None = Field(None, ge=0)
    time_range: tuple[Duration, Duration] = (1.0, 4.0)
    mixing_range: tuple[
        Annotated[float, Field(gt=0, le=1)], Annotated[float, Field(gt=0, le=1)]
    ] = (0.5, 0.9)
    steps: Count = 4
    monte_carlo_samples: Samples = 200_000

    @field_validator("time_range", "mixing_range")
    @classmethod
    def _rising(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if bounds[0] > bounds[1]:
            raise InputError(f"the range {list(bounds)} falls; give the lower end first")
        return bounds


class MonteCarlo(ExperimentTable):
    samples: Samples = 100_000
    sampler: Literal["pachner", "direct"] = "pachner"
    max_forks: Count | None = None
    forks: Count | None = None
    min_slice_length: Count = 1


KINDS: dict[str, type[ExperimentTable]] = {
    "equilibrium": Equilibrium,
    "quench": Quench,
    "path-integral": PathIntegral,
    "quantum-mcmc": QuantumMcmc,
    "monte-carlo": MonteCarlo,
}
TABLES = ("lattice", "experiment", "run")


@dataclass(frozen=True)
class Experiment:
    """The three tables of an experiment file, checked and with defaults filled in."""

    lattice: ForkLattice
    settings: Any
    run: RunTable
    name: str = "experiment"

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], name: str = "experiment") -> Experiment:
        data = normalise_keys(data)
        for key, table in data.items():
            if key not in TABLES:
                cure = (
                    suggestion(key, TABLES)
                    if isinstance(table, dict)
                    else "put it under [lattice], [experiment] or [run]"
                )
                cure = "run this file with `qlattice sweep`" if key == "sweep" else cure
                raise InputError(f"unknown table or key {key!r}; {cure}")
        if not isinstance(table := data.get("experiment"), dict) or "kind" not in table:
            raise InputError(f"[experiment] has no kind; add kind = one of {', '.join(KINDS)}")
        kind = check_choice("kind", "-".join(str(table["kind"]).replace("_", " ").split()), KINDS)
        settings = validate(KINDS[kind], table | {"kind": kind}, "[experiment]")
        lattice = ForkLattice(
            **validate(LatticeTable, data.get("lattice", {}), "[lattice]").model_dump()
        )
        return cls(lattice, settings, validate(RunTable, data.get("run", {}), "[run]"), name)

    def to_dict(self) -> dict[str, Any]:
        tables = (self.settings, self.run)
        return dict(
            zip(
                TABLES,
                [
                    dict(vars(self.lattice)),
                    *(t.model_dump(mode="json", exclude_none=True) for t in tables),
                ],
            )
        )

    def to_toml(self) -> str:
        return tomli_w.dumps({"format_version": FORMAT_VERSION, **self.to_dict()})

    def replace(self, **changes: Any) -> Experiment:
        """A copy with keys of any table changed. None restores a key's default."""
        return Experiment.from_dict(with_changes(self.to_dict(), changes), self.name)


def table_of(key: str) -> str:
    """The table of a key; no key is in two."""
    return (
        "lattice"
        if key in LatticeTable.model_fields
        else "run"
        if key in RunTable.model_fields
        else "experiment"
    )


def with_changes(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    changed = {
        name: dict(table) if isinstance(table, dict) else table for name, table in data.items()
    }
    for key, value in changes.items():
        if not isinstance(table := changed.setdefault(table_of(key), {}), dict):
            continue  # Validation names the fault.
        table[key] = value
        if value is None:
            del table[key]
        elif rival := {"steps": "tolerance", "tolerance": "steps"}.get(key):
            table.pop(rival, None)
    return changed


def content_hash(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def find_experiment(source: PathLike) -> Path:
    """A file; or else a shipped experiment, as ``quench`` or ``circuits/quench.toml``."""
    path, ready = Path(source), {p.stem: p for p in sorted(shipped("circuits").glob("*.toml"))}
    if path.is_file():
        return path
    if (
        str(path.parent) in (".", "circuits")
        and path.suffix in ("", ".toml")
        and path.stem.lower() in ready
    ):
        return ready[path.stem.lower()]
    raise InputError(
        f"there is no experiment file {str(source)!r}; check the path, "
        f"or for a shipped one {suggestion(path.stem, ready)}"
    )


def load_experiment(
    source: PathLike | Mapping[str, Any] | Experiment = DEFAULT_EXPERIMENT,
) -> Experiment:
    """From a file, the name of a shipped experiment, or a mapping with the tables of a file.

    >>> load_experiment("equilibrium").replace(kappa=-1.0).settings.kappa
    -1.0
    """
    if isinstance(source, Experiment):
        return source
    if isinstance(source, Mapping):
        return Experiment.from_dict(source)
    path = find_experiment(source)
    return Experiment.from_dict(read_toml(path), path.stem)
