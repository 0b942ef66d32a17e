"""Probes: lattices that are small enough to evolve exactly, on which circuits are judged."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from qlattice.compiler.formulas.improved import improved_layers
from qlattice.compiler.formulas.product_formula import Layer, trotter_layers
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.packing import pack_indices
from qlattice.geometry.ring import rotations
from qlattice.geometry.shots import classify_all_arrays
from qlattice.model.bond_hamiltonian import BondHamiltonian, Ramp, encoding_for
from qlattice.model.evolution import state_vector
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.ramps import LinearRamp
from qlattice.simulation.state_vector import branch_chances
from qlattice.tuning.shared_layers import Snapshots, one_pass

Amplitudes = dict[str, complex]
"""A state, by bitstring."""
# Sixteen sites evolve exactly in well under a second.
_PATCH_SIDE = 4
_PARTS_OF_THE_START = 3
RING_PATCH = ForkLattice(1, 12)
"""The qubits that stand for a large triangle ring."""


@dataclass(frozen=True)
class Formula:
    """A product formula, but for its number of steps."""

    time: float
    order: int
    snapshots: int

    def layers(
        self, h: BondHamiltonian | Ramp, steps: int, snapshot: int, improved: bool
    ) -> list[Layer]:
        """Up to this snapshot, with ``steps`` for the whole time."""
        until = Fraction(snapshot, self.snapshots)
        if improved:
            assert isinstance(h, Hamiltonian)
            return improved_layers(h, self.time, steps, until)
        return trotter_layers(h, self.time, steps, self.order, until)


@dataclass(frozen=True)
class Errors:
    """Of a circuit against exact evolution, each at its worst snapshot."""

    distance: float
    """The total variation distance over geometries."""
    of_a_column: float
    """The largest error in the forks or the curvature of one column, or in one qubit or peak."""


class Probe:
    """Exact evolution of one start state. ``by_column`` asks for the errors of columns too."""

    def __init__(
        self, ramp: LinearRamp, start: Mapping[str, complex], formula: Formula, by_column: bool
    ) -> None:
        self.h = ramp if ramp.knots else ramp.strongest
        self.formula = formula
        self.lattice = ramp.strongest.lattice
        self._start = state_vector(self.lattice, start)
        encoding = encoding_for(ramp.strongest)
        self._geometries, _ = classify_all_arrays(encoding)
        self._columns = np.zeros((len(self._start), 0))
        if by_column:
            self._columns = encoding.local_values(pack_indices(np.arange(len(self._start))))
        self._exact = {}
        vector = self._start.copy()
        for snapshot in range(1, formula.snapshots + 1):
            begin = (snapshot - 1) / formula.snapshots
            vector = ramp.evolve(vector, formula.time, begin, snapshot / formula.snapshots)
            self._exact[snapshot] = self._observed(abs(vector) ** 2)

    def _observed(self, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.bincount(self._geometries, chances), chances @ self._columns

    def layers(self, steps: int, improved: bool = False) -> Snapshots:
        """Of the plain or the improved formula. Each snapshot's are made only when asked for."""
        for snapshot in reversed(self._exact):
            yield snapshot, self.formula.layers(self.h, steps, snapshot, improved)

    def errors(self, snapshots: Snapshots) -> Errors:
        """Of the circuits with these layers."""
        distance = 0.0
        of_a_column = 0.0
        for label, chances in branch_chances(one_pass(self.lattice, snapshots), self._start):
            geometries, columns = self._observed(chances)
            exact_geometries, exact_columns = self._exact[int(label)]
            distance = max(distance, abs(geometries - exact_geometries).sum() / 2)
            of_a_column = max(of_a_column, abs(columns - exact_columns).max(initial=0))
        return Errors(float(distance), float(of_a_column))


def patch_of(lattice: ForkLattice) -> ForkLattice:
    """The lattice of at most 16 sites that stands for a large one."""
    slices = min(lattice.slices, _PATCH_SIDE)
    columns = _PATCH_SIDE if slices >= 3 else 2 * _PATCH_SIDE
    topology = "torus" if lattice.topology == "torus" else "cylinder"
    return replace(lattice, slices=slices, columns=min(lattice.columns, columns), topology=topology)


def on_patches(lattice: ForkLattice, start: Mapping[str, complex]) -> Iterator[Amplitudes]:
    """The fullest, a middling and the emptiest part of the start state that holds a fork."""
    patch = patch_of(lattice)
    parts = set()
    for array in map(lattice.to_array, start):
        for row in range(lattice.slices - patch.slices + 1):
            for column in range(0, lattice.columns, 2):
                columns = range(column, column + patch.columns)
                part = array[row : row + patch.slices].take(columns, axis=1, mode="wrap")
                parts.add(patch.to_bitstring(part))
    ranked = sorted((bits.count("1"), bits) for bits in parts if "1" in bits)
    for rank in np.unique(np.linspace(0, len(ranked) - 1, _PARTS_OF_THE_START, dtype=int)):
        yield {ranked[rank][1]: 1 + 0j}


def on_ring_patches(words: Iterable[str]) -> list[Amplitudes]:
    """Stretches of the words, closed into small rings: the busiest, and a middling one."""
    size = RING_PATCH.num_qubits
    stretches = {(word * 2)[start : start + size] for word in words for start in range(len(word))}
    distinct = {min(rotations(stretch)) for stretch in stretches}

    def activity(bits: str) -> tuple[int, int, str]:
        return (bits + bits[0]).count("01"), min(bits.count("0"), bits.count("1")), bits

    ranked = sorted((bits for bits in distinct if activity(bits)[0]), key=activity)
    chosen = dict.fromkeys([ranked[-1], ranked[len(ranked) // 2]])
    # The two halves of a step treat even and odd bonds differently.
    return [{moved: 1 + 0j} for bits in chosen for moved in rotations(bits)[:2]]


def translations(patch: ForkLattice, start: Amplitudes) -> list[Amplitudes]:
    """The state moved along to each column, as forks may come to any term in time."""
    found = []
    for shift in range(0, patch.num_qubits, patch.slices):
        moved = {bits[shift:] + bits[:shift]: amplitude for bits, amplitude in start.items()}
        if moved not in found:
            found.append(moved)
    return found
