"""Exact CDT values for any observable: from the exact solution, or else by enumeration."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qlattice.classical.estimators import Options
from qlattice.classical.exact import ExactSolution
from qlattice.classical.geometry_observables import GeometryValues, mean_of
from qlattice.classical.measure import Measure
from qlattice.classical.observables import ObservableLike, find_observable
from qlattice.errors import InputError
from qlattice.geometry.enumeration import is_enumerable
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.shots import decode_shots
from qlattice.geometry.triangulation import Triangulation

# These can be listed, and weighted one by one, in a few seconds.
_MAX_GEOMETRIES = 5000


class ExactSide:
    """Each value is None where it is out of reach."""

    def __init__(self, measure: Measure) -> None:
        self.measure = measure
        self._solution = ExactSolution(replace(measure, beta=0.0) if measure.beta else measure)
        self.is_enumerable = bool(measure.cap) and is_enumerable(
            measure.slices, measure.cap or 0, measure.topology, _MAX_GEOMETRIES
        )

    @cached_property
    def geometries(self) -> dict[Triangulation, float]:
        """For an ensemble that is enumerable."""
        chances = self._solution.geometry_distribution()
        beta = self.measure.beta
        if not beta:
            return chances
        logs = np.log(list(chances.values())) - [beta * t.curvature_squared for t in chances]
        return dict(zip(chances, np.exp(logs - np.logaddexp.reduce(logs))))

    def volumes(self, up_to: int) -> np.ndarray | None:
        if not self.measure.beta:
            return self._solution.volume_distribution(up_to)
        if not self.is_enumerable:
            return None
        return np.bincount(
            [t.forks for t in self.geometries], list(self.geometries.values()), up_to + 1
        )

    def value(self, given: ObservableLike, longest: int) -> Any:
        """Of an observable, where ``longest`` is the last length in a table of loops."""
        solved = find_observable(given, self.measure.slices).solved
        if solved and not self.measure.beta:
            with suppress(InputError):  # Too large to solve.
                return solved(self._solution, longest)
        if not self.is_enumerable or self.measure.topology == "torus":
            return None
        chances = np.array(list(self.geometries.values()))
        return mean_of(chances, self._values.of(given, chances, Options(longest=longest)))

    @cached_property
    def _values(self) -> GeometryValues:
        lattice = ForkLattice.smallest(
            self.measure.slices, self.measure.cap or 0, self.measure.topology
        )
        return self.values_on(lattice)

    def values_on(self, lattice: ForkLattice) -> GeometryValues:
        """Of all the geometries, in their order, as shots of a lattice that holds them."""
        shots = [lattice.to_bitstring(lattice.encode(t)) for t in self.geometries]
        return GeometryValues(decode_shots(lattice, shots))
