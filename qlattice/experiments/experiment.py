"""An experiment: the three tables of its file, read and checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError, check_choice, suggestion
from qlattice.experiments.ground_start import is_ground_state
from qlattice.experiments.keys import LatticeTable, RingTable, RunTable
from qlattice.experiments.kinds import KINDS, RING_KINDS
from qlattice.experiments.kinds.base import Kind
from qlattice.experiments.kinds.ground_quench import GroundQuench
from qlattice.experiments.kinds.quench import rules_out_improving
from qlattice.files import FORMAT_VERSION, PathLike, check_format_version
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.ring import TriangleRing
from qlattice.settings import normalise_keys, read_toml, shipped, validate

DEFAULT_EXPERIMENT = "equilibrium"
# Each of these settles how long a circuit is, so setting one drops the others.
_RIVALS = ({"steps", "sweeps", "tolerance", "accuracy"}, {"start_sweeps", "start_tolerance"})
TABLES = ("lattice", "ring", "experiment", "run")


@names_bad_arguments
@dataclass(frozen=True)
class Experiment:
    """The three tables of an experiment file, checked and with defaults filled in.

    Attributes:
        lattice: The table [lattice], or in its place [ring].
        settings: The table [experiment], with each key as an attribute.
        run: The table [run], with ``backend``, ``shots`` and ``seed``.
        name: What its run folders are called.
    """

    lattice: ForkLattice | TriangleRing
    settings: Any
    run: RunTable
    name: str = "experiment"

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], name: str = "experiment") -> Experiment:
        """Check the tables of an experiment file.

        Args:
            data: The tables by name; see docs/experiments.md.
            name: What its run folders are called.

        Returns:
            The experiment.

        Raises:
            InputError: If a key is unknown, or a value is out of range.
        """
        data = normalise_keys(data)
        check_format_version(data.pop("format_version", FORMAT_VERSION), "the experiment")
        for key, table in data.items():
            if key not in TABLES:
                cure = (
                    suggestion(key, TABLES)
                    if isinstance(table, dict)
                    else "put it under [lattice], [experiment] or [run]"
                )
                cure = "run this file with `qlattice sweep`" if key == "sweep" else cure
                raise InputError(f"unknown table or key {key!r}; {cure}")
        table = data.get("experiment")
        if not isinstance(table, dict) or "kind" not in table:
            raise InputError(f"[experiment] has no kind; add kind = one of {', '.join(KINDS)}")
        kind = check_choice("kind", "-".join(str(table["kind"]).replace("_", " ").split()), KINDS)
        kinds = _kinds_on_a_ring(kind, data) if "ring" in data else KINDS
        settings = validate(kinds[kind].keys_type, table | {"kind": kind}, "[experiment]")
        lattice: ForkLattice | TriangleRing
        if "ring" in data:
            lattice = TriangleRing(validate(RingTable, data["ring"], "[ring]").forks)
        else:
            sides = validate(LatticeTable, data.get("lattice", {}), "[lattice]")
            lattice = ForkLattice(**sides.model_dump())
        return cls(lattice, settings, validate(RunTable, data.get("run", {}), "[run]"), name)

    def to_dict(self) -> dict[str, Any]:
        """Undo ``from_dict``.

        Returns:
            The tables by name, with the defaults filled in.
        """
        return {
            "ring" if isinstance(self.lattice, TriangleRing) else "lattice": dict(
                vars(self.lattice)
            ),
            "experiment": self.settings.model_dump(mode="json", exclude_none=True),
            "run": self.run.model_dump(mode="json", exclude_none=True),
        }

    def to_toml(self) -> str:
        """The experiment as a file.

        Returns:
            TOML text that ``load_experiment`` reads back.
        """
        return tomli_w.dumps({"format_version": FORMAT_VERSION, **self.to_dict()})

    def replace(self, **changes: Any) -> Experiment:
        """A copy with keys of any table changed.

        Setting one of ``steps``, ``sweeps``, ``tolerance`` and ``accuracy`` drops the others.
        Setting a key that the improved formula cannot serve drops ``improved``.

        Args:
            **changes: The new values by key. None restores a key's default.

        Returns:
            The new experiment.

        Raises:
            InputError: If a key is unknown, or a value is out of range.
        """
        return Experiment.from_dict(with_changes(self.to_dict(), changes), self.name)


def _kinds_on_a_ring(kind: str, data: Mapping[str, Any]) -> dict[str, type[Kind]]:
    if "lattice" in data:
        raise InputError("there are keys of both a [lattice] and a [ring]; keep one of them")
    if kind not in RING_KINDS:
        raise InputError(
            f"the kind {kind} does not run on a [ring]; "
            f"use {' or '.join(RING_KINDS)}, or a [lattice]"
        )
    return RING_KINDS


def kind_of(experiment: Experiment) -> Kind:
    """Check the experiment's physics, quickly, and return what runs it."""
    kinds = RING_KINDS if isinstance(experiment.lattice, TriangleRing) else KINDS
    keys = experiment.settings
    kind = kinds[keys.kind]
    if is_ground_state(getattr(keys, "start", None)):
        kind = GroundQuench
    return kind(experiment.lattice, keys, experiment.run)


def table_of(key: str, has_ring: bool) -> str:
    """The table of a key. Only ``forks`` can be in two, and then not in one file."""
    if has_ring and key in RingTable.model_fields:
        return "ring"
    if key in LatticeTable.model_fields:
        return "lattice"
    return "run" if key in RunTable.model_fields else "experiment"


def with_changes(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    changed = {
        name: dict(table) if isinstance(table, dict) else table for name, table in data.items()
    }
    for key, value in changes.items():
        table = changed.setdefault(table_of(key, "ring" in data), {})
        if not isinstance(table, dict):
            continue  # Validation names the fault.
        table[key] = value
        if value is None:
            del table[key]
            continue
        for rival in next((keys - {key} for keys in _RIVALS if key in keys), ()):
            table.pop(rival, None)
        # A run may have chosen the improved formula, which must not block a later change.
        if "improved" not in changes and rules_out_improving(key, value):
            table.pop("improved", None)
    return changed


def find_experiment(source: PathLike) -> Path:
    """A file; or else a shipped experiment, as ``quench`` or ``circuits/quench.toml``."""
    path = Path(source)
    ready = {p.stem: p for p in sorted(shipped("circuits").glob("*.toml"))}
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


@names_bad_arguments
def load_experiment(
    source: PathLike | Mapping[str, Any] | Experiment = DEFAULT_EXPERIMENT,
) -> Experiment:
    """Read and check an experiment.

    Args:
        source: A file, the name of a shipped experiment, or a dict with the tables of a file.

    Returns:
        The experiment.

    Raises:
        InputError: If it cannot be read, a key is unknown, or a value is out of range.

    >>> load_experiment("equilibrium").replace(kappa=-1.0).settings.kappa
    -1.0
    """
    if isinstance(source, Experiment):
        return source
    if isinstance(source, Mapping):
        return Experiment.from_dict(source)
    path = find_experiment(source)
    return Experiment.from_dict(read_toml(path), path.stem)
