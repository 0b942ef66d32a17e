"""Observables of decoded geometries. Shots, states and quantum Monte Carlo all read them here."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qlattice.classical.observables import (
    LONGEST_LOOP,
    Lengths,
    check_observable,
    from_lengths,
    from_record,
)
from qlattice.classical.recorders import RECORDERS, Batch, user_values
from qlattice.errors import InputError, check_int
from qlattice.geometry.shots import DecodedShots
from qlattice.geometry.triangulation import Triangulation

Observable = str | Callable[[Triangulation], Any]
OF_SHOTS_ONLY = ("entropy", "return_chance")


@dataclass(frozen=True)
class Options:
    """What some observables need; see ``Ensemble.estimate``."""

    start: Triangulation | Collection[Triangulation] | None = None
    longest: int | None = None
    radius: int = 8


class GeometryValues:
    """Keeps what it has measured on the geometries, since new draws of the shots need it again."""

    def __init__(self, decoded: DecodedShots) -> None:
        self.decoded = decoded
        self._records = dict[tuple, np.ndarray]()

    def of(
        self, observable: Observable, p: np.ndarray, options: Options | None = None
    ) -> np.ndarray:
        """[geometry, ...]: values whose mean under the chances p is the observable."""
        decoded = self.decoded
        lattice = self.decoded.lattice
        options = options or Options()
        if callable(observable):
            label = getattr(observable, "__name__", "function")
            met = np.flatnonzero(p).tolist()
            found = user_values(label, observable, map(decoded.triangulation, met))
            values = np.zeros((len(p), *found.shape[1:]))
            values[met] = found
            return values
        name = check_observable(observable, lattice.slices, OF_SHOTS_ONLY)
        mean = partial(mean_of, p)
        function = from_lengths(name, lattice.slices)
        if function:
            longest = (
                min(lattice.columns, LONGEST_LOOP) if options.longest is None else options.longest
            )
            return function(Lengths(decoded.slice_lengths, lattice.topology, mean, longest))
        if name == "entropy":
            return -np.log(np.where(p > 0, p, 1))
        if name == "return_chance":
            return self._is_among(options.start)
        if name == "curvature":
            return decoded.curvature
        if name == "hausdorff_dimension":
            check_int("radius", options.radius, 2, max(2, lattice.slices - 1))
        return from_record(name, self.record(name, options.radius), mean)

    def record(self, name: str, radius: int = 8) -> np.ndarray:
        key = (name, check_int("radius", radius, 2, 1000))
        if key not in self._records:
            decoded = self.decoded
            batch = Batch(
                decoded.slice_lengths, decoded.bands(), decoded.lattice.topology, radius, None
            )
            self._records[key] = np.asarray(RECORDERS[name](batch))
        return self._records[key]

    def _is_among(self, start: Triangulation | Collection[Triangulation] | None) -> np.ndarray:
        starts = frozenset([start] if isinstance(start, Triangulation) else start or ())
        lattice = self.decoded.lattice
        shapes = {(t.slices, t.topology) if isinstance(t, Triangulation) else None for t in starts}
        if shapes != {(lattice.slices, lattice.topology)}:
            raise InputError(
                f"return_chance needs the starting geometry on {lattice}; "
                "give a Triangulation as start"
            )
        if (starts,) not in self._records:
            found = self._records[starts,] = np.zeros(len(self.decoded.examples))
            for lengths in {t.slice_lengths for t in starts}:
                for i in np.flatnonzero((self.decoded.slice_lengths == lengths).all(axis=1)):
                    found[i] = self.decoded.triangulation(int(i)) in starts
        return self._records[starts,]


def mean_of(p: np.ndarray, values: np.ndarray) -> np.ndarray:
    return p @ values if values.ndim < 3 else np.tensordot(p, values, 1)
