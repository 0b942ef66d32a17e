"""Trotter steps from the accuracy of a quench's answer, for its own start state.

On a small lattice the error is measured: the total variation distance over geometries from exact
evolution, at the worst snapshot. Trotter error is local, so on a large one it is estimated from
small windows of the start state, as the largest error in the forks or the curvature of a column.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from qlattice.analysis.columns import curvature_by_column
from qlattice.compiler.formulas.circuit import layers_circuit
from qlattice.compiler.formulas.product_formula import Layer, trotter_layers
from qlattice.display import Progress
from qlattice.errors import InputError
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.shots import classify_all_arrays, pack_indices, unpack_arrays
from qlattice.model import evolution
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.ramps import LinearRamp
from qlattice.simulation.programs import plan_passes
from qlattice.simulation.samples import measured
from qlattice.simulation.state_vector import branch_chances

DEFAULT_ACCURACY, MAX_STEPS, MAX_MEASURED_QUBITS = 0.01, 5000, 20
_WINDOW_SIDE, _WINDOWS, _MARGIN = 4, 3, 1.5


@dataclass(frozen=True)
class Formula:
    time: float
    order: int
    snapshots: int


class _Probe:
    """A lattice that is small enough to evolve exactly."""

    def __init__(
        self,
        ramp: LinearRamp,
        amplitudes: Mapping[str, complex],
        formula: Formula,
        distance_factor: float,
        by_column: bool,
    ) -> None:
        h = ramp.strongest
        self.h, self.formula, self.distance_factor = (
            ramp if ramp.knots else h,
            formula,
            distance_factor,
        )
        self.start = vector = evolution.state_vector(h.lattice, amplitudes)
        self.geometries = (
            classify_all_arrays(h.lattice)[0] if distance_factor else np.zeros(len(vector), int)
        )
        self.columns = np.zeros((len(vector), 0))
        if by_column:
            arrays = unpack_arrays(h.lattice, pack_indices(np.arange(len(vector))))
            self.columns = np.hstack(
                [arrays.sum(axis=1), curvature_by_column(arrays, h.lattice.topology)]
            )
        self.lattice, self.exact = h.lattice, {}
        for i in range(1, formula.snapshots + 1):
            vector = ramp.evolve(
                vector.copy(), formula.time, (i - 1) / formula.snapshots, i / formula.snapshots
            )
            self.exact[str(i)] = self._observed(abs(vector) ** 2)

    def _observed(self, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.bincount(self.geometries, chances), chances @ self.columns

    def error(self, steps: int) -> float:
        formula = self.formula
        layers = {
            i: trotter_layers(
                self.h, formula.time, steps, formula.order, Fraction(int(i), formula.snapshots)
            )
            for i in self.exact
        }
        return self.error_of(layers)

    def error_of(self, layers: Mapping[str, list[Layer]]) -> float:
        """At the worst of these snapshots."""
        lattice, worst = self.lattice, 0.0
        for run in plan_passes(
            {i: measured(layers_circuit(lattice, x), lattice.num_qubits) for i, x in layers.items()}
        ):
            for label, chances in branch_chances(run, self.start):
                distance, columns = (
                    abs(x - y) for x, y in zip(self._observed(chances), self.exact[label])
                )
                worst = max(
                    worst,
                    self.distance_factor * distance.sum() / 2,
                    _MARGIN * columns.max(initial=0),
                )
        return float(worst)


def window_of(lattice: ForkLattice) -> ForkLattice:
    slices = min(lattice.slices, _WINDOW_SIDE)
    return replace(
        lattice,
        slices=slices,
        columns=min(lattice.columns, _WINDOW_SIDE * (1 + (slices < 3))),
        topology="torus" if lattice.topology == "torus" else "cylinder",
    )


def windows(
    lattice: ForkLattice, amplitudes: Mapping[str, complex]
) -> Iterator[dict[str, complex]]:
    """The fullest, a middling and the emptiest part of the start state that holds a fork."""
    window, found = window_of(lattice), set[str]()
    for array in map(lattice.to_array, amplitudes):
        for n in range(0, lattice.slices - window.slices + 1):
            for m in range(0, lattice.columns, 2):
                part = array[n : n + window.slices].take(
                    range(m, m + window.columns), axis=1, mode="wrap"
                )
                found.add(window.to_bitstring(part))
    ranked = sorted(
        (bits for bits in found if "1" in bits), key=lambda bits: (bits.count("1"), bits)
    )
    yield from (
        {ranked[int(i)]: 1 + 0j}
        for i in sorted(set(np.linspace(0, len(ranked) - 1, _WINDOWS, dtype=int)))
    )


class TrotterError:
    """``starts`` has the start state; or on a large lattice, states like it on its window."""

    def __init__(
        self, h: Hamiltonian | LinearRamp, starts: list[dict[str, complex]], formula: Formula
    ) -> None:
        small = h if isinstance(h, LinearRamp) else LinearRamp(h)
        self.order, qubits = formula.order, small.start.lattice.num_qubits
        self.is_measured = qubits <= MAX_MEASURED_QUBITS
        factor = 1.0
        if not self.is_measured:
            small = small.strongest_part(window := window_of(small.start.lattice))
            # While the run can still show its distance from exact evolution, that is kept too.
            factor = math.sqrt(qubits / window.num_qubits) * (qubits <= evolution.MAX_QUBITS)
        self._strongest = small.strongest
        self._probes = [
            _Probe(small, start, formula, factor, not self.is_measured) for start in starts
        ]

    def at(self, steps: int) -> float:
        return max(probe.error(steps) for probe in self._probes)

    def of(self, layers_for: Callable[[Hamiltonian], list[Layer]]) -> float:
        """Of some other circuit for the last snapshot, where the couplings do not change."""
        last, layers = str(self._probes[0].formula.snapshots), layers_for(self._strongest)
        return max(probe.error_of({last: layers}) for probe in self._probes)

    def in_words(self, error: float) -> str:
        if self.is_measured:
            return f"a distance of {error:.2g} from exact evolution, over geometries"
        return f"an error of about {error:.2g} in the forks or the curvature of a column"

    def fewest_steps(self, accuracy: float, progress: Progress) -> int:
        """Guess from the power law, until one number that passes is next to one that fails."""
        fails, passes, steps, tries = 0, MAX_STEPS + 1, 1, 0
        while passes - fails > 1 + fails // 50:
            progress("Choosing the steps", tries, max(8, (tries := tries + 1) + 1))
            error = self.at(steps)
            fails, passes = (fails, steps) if error <= accuracy else (steps, passes)
            guess = math.ceil(
                steps * min((error / accuracy) ** (1 / self.order), 2 if error > 0.2 else 10)
            )
            steps = min(max(guess, fails + 1 + fails // 50), passes - 1)
        progress("Choosing the steps", 1, 1)
        if passes > MAX_STEPS:
            raise InputError(
                f"the accuracy {accuracy:g} needs over {MAX_STEPS:,} steps; "
                "raise it or the order, or give steps"
            )
        return passes
