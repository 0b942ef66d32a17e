"""The keys and values of a scan, from a file's [sweep] table or from the command line."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import product
from typing import Any

from qlattice.errors import InputError, check_int, suggestion
from qlattice.experiments.experiment import TABLES
from qlattice.experiments.keys import LatticeTable, RunTable
from qlattice.experiments.kinds import KINDS, RING_KINDS
from qlattice.files import to_json
from qlattice.settings import Settings, parse_toml

MAX_POINTS = 10_000
TOGETHER = "together"


def read_axes(table: Any) -> dict[str, list[Any]]:
    """Keys may come with their table, as ``lattice.columns``."""
    if not isinstance(table, dict):
        raise InputError("sweep is no table; write [sweep], and under it kappa = [-1.0, -0.9]")
    models: list[type[Settings]] = [
        LatticeTable,
        RunTable,
        *(kind.keys_type for kind in [*KINDS.values(), *RING_KINDS.values()]),
    ]
    known = {key: None for model in models for key in model.model_fields}
    axes: dict[str, list[Any]] = {}
    for name, values in table.items():
        key = name.rpartition(".")[2]
        if name in TABLES:
            axes |= read_axes(values)
        elif name == TOGETHER:
            cases = values if isinstance(values, list) else []
            if not cases or not all(
                isinstance(x, dict) and x.keys() == cases[0].keys() for x in cases
            ):
                raise InputError(
                    "together is no list of tables with the same keys; "
                    "write together = [{hop = ..., split = ...}, {hop = ..., split = ...}]"
                )
            read_axes({key: [value] for key, value in cases[0].items()})
            axes[name] = cases
        elif key not in known:
            raise InputError(f"cannot scan unknown key {name!r}; {suggestion(key, known)}")
        elif not isinstance(values, list | range) or not values:
            raise InputError(
                f"the values of {name} are no list; write {name} = [first, second, ...]"
            )
        else:
            check_int(f"the number of values of {name}", len(values), most=MAX_POINTS)
            axes[key] = list(values)
    return axes


def combinations(axes: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """The keys and values of each point."""
    check_int("the number of points", math.prod(map(len, axes.values())), most=MAX_POINTS)
    points = [dict(zip(axes, values)) for values in product(*axes.values())]
    return [point | point.pop(TOGETHER) if TOGETHER in point else point for point in points]


def parse_scan(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """Read ``key=a,b,c``, where a value is a number, a word or a [list].

    >>> parse_scan(["kappa=-1,-0.9", "backend=aer,fake_heron", "hop=[1,1,0],[1,0.5,0]"])["hop"]
    [[1, 1, 0], [1, 0.5, 0]]
    """
    scan = {}
    for assignment in assignments:
        key, equals, values = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment} has no values; write it as kappa=-1,-0.9")
        quoted = re.sub(
            r"(^|,)\s*((?:[A-Za-z/~]|\.\.?/)[^,]*)", lambda m: m[1] + to_json(m[2].strip()), values
        )
        scan[key] = parse_toml(f"values = [{quoted}]", f"--set {key}")["values"]
    return scan
