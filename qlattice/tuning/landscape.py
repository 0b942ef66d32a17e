"""The energy of a ground-state circuit as a function of its parameters, with its gradient."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from qlattice.geometry.lattice import ForkLattice
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.simulation.kernels.adjoint import energy_and_overlaps, exponent_slopes, exponentials
from qlattice.tuning.ansatz import GENERATORS, Angles, Slot, slot_name

Sharing = Callable[[Slot], Hashable]
"""Slots with one key share their parameters, and those with None keep the ones they have."""
# How many of the states of a pair each family of gates acts on.
_SIZES = {"real": 4, "real guarded": 3, "guarded": 3, "phase": 1}


@dataclass(frozen=True)
class _Family:
    """The different gates of one family."""

    numbers: np.ndarray
    parameters: np.ndarray
    """[gate, generator]: places in the list of all parameters."""
    generators: np.ndarray
    """On the states that the family acts on."""

    @property
    def corner(self) -> tuple[np.ndarray, slice, slice]:
        """Where their matrices stand, in an array of all the gates."""
        states = slice(4 - self.generators.shape[-1], 4)
        return self.numbers, states, states


class Landscape:
    """Called with the free parameters, it gives the energy and its gradient."""

    def __init__(self, h: Hamiltonian, angles: Angles, sharing: Sharing) -> None:
        self._angles = angles
        self._slots = angles.slots(h.lattice)
        self._number_parameters(sharing)
        sites = h.lattice.num_qubits
        self._of_sites = [self._first_of[slot] for slot in self._slots[:sites]]
        self._number_gates(self._slots[sites:])
        self._matrix = _confined_matrix(h)
        self._allowed = _is_valid(h.lattice) if angles.guarded else np.full(2**sites, True)

    def _number_parameters(self, sharing: Sharing) -> None:
        first_by_key: dict[Hashable, int] = {}
        values: list[float] = []
        self._first_of: dict[Slot, int] = {}
        self._free: list[int] = []
        for slot in self._slots:
            is_free = sharing(slot) is not None
            key = sharing(slot) if is_free else slot
            if key not in first_by_key:
                first_by_key[key] = len(values)
                if is_free:
                    self._free += range(len(values), len(values) + slot.size)
                values += self._angles.of(slot)
            self._first_of[slot] = first_by_key[key]
        self._values = np.array(values)

    def _number_gates(self, slots: list[Slot]) -> None:
        """Slots that share their parameters share one gate, which is exponentiated once."""
        family_by_first = {self._first_of[slot]: slot.family for slot in slots}
        number_of = {first: number for number, first in enumerate(family_by_first)}
        steps = [(*s.qubits, number_of[self._first_of[s]], _SIZES[s.family]) for s in slots]
        self._steps = np.array(steps, int).reshape(-1, 4)
        self._gate_count = len(number_of)
        self._families = []
        for name in sorted(set(family_by_first.values())):
            firsts = [first for first, family in family_by_first.items() if family == name]
            generators = GENERATORS[name][:, -_SIZES[name] :, -_SIZES[name] :]
            parameters = np.add.outer(firsts, np.arange(len(generators)))
            numbers = np.array([number_of[first] for first in firsts])
            self._families.append(_Family(numbers, parameters, generators))

    @property
    def start(self) -> np.ndarray:
        """The free parameters of the angles that were given."""
        return self._values[self._free]

    def _all_values(self, free: np.ndarray) -> np.ndarray:
        values = self._values.copy()
        values[self._free] = free
        return values

    def angles(self, free: np.ndarray) -> Angles:
        """The circuit with these free parameters."""
        values = self._all_values(free)
        by_name = {
            slot_name(slot.layer, slot.row, slot.column): values[first:][: slot.size].tolist()
            for slot, first in self._first_of.items()
        }
        return self._angles.model_copy(update={"values": by_name})

    def _start_state(self, values: np.ndarray) -> np.ndarray:
        logs = np.zeros(1)
        for log_amplitude in values[self._of_sites]:
            logs = np.concatenate([logs, logs + log_amplitude])
        logs = np.where(self._allowed, logs, -np.inf)
        state = np.exp(logs - logs.max())
        return state / np.linalg.norm(state)

    def __call__(self, free: np.ndarray) -> tuple[float, np.ndarray]:
        values = self._all_values(free)
        gates = np.zeros((self._gate_count, 4, 4), complex)
        spectra = []
        for family in self._families:
            exponents = np.tensordot(values[family.parameters], family.generators, 1)
            gates[family.corner], *spectrum = exponentials(exponents)
            spectra.append(spectrum)
        if not self._angles.guarded:
            gates = gates.real.copy()
        start = self._start_state(values)
        energy, overlaps, image = energy_and_overlaps(self._matrix, start, self._steps, gates)

        gradient = np.zeros(len(values))
        for family, (levels, vectors) in zip(self._families, spectra):
            slopes = exponent_slopes(levels, vectors, overlaps[family.corner])
            by_generator = np.tensordot(slopes, family.generators, ((1, 2), (1, 2)))
            gradient[family.parameters] = by_generator.real
        # The slope for a site sums this over the arrays that have a fork there.
        by_array = 2 * start * (image.real - energy * start)
        for parameter in reversed(self._of_sites):
            without_fork, with_fork = by_array.reshape(2, -1)
            gradient[parameter] += with_fork.sum()
            by_array = without_fork + with_fork
        return energy, gradient[self._free]


def _is_valid(lattice: ForkLattice) -> np.ndarray:
    """For each of the 2^n arrays."""
    arrays = np.arange(2**lattice.num_qubits)
    first_slice = sum(1 << lattice.qubit(0, column) for column in range(lattice.columns))
    return np.all([arrays & first_slice << row for row in range(lattice.slices)], axis=0)


@lru_cache(maxsize=2)
def _confined_matrix(h: Hamiltonian) -> sparse.csr_array:
    """H, but with the valid arrays that the moves do not reach raised above the ground state.

    At positive κ the frozen full lattice lies lower, and the circuit would fall into it.
    """
    matrix = sparse.csr_array(h.to_sparse_pauli_op().to_matrix(sparse=True).real)
    matrix.data[abs(matrix.data) < 1e-13 * max(1, h.terms.largest_amplitude)] = 0
    matrix.eliminate_zeros()
    smallest = 2**h.lattice.slices - 1
    sector = breadth_first_order(matrix, smallest, return_predecessors=False)
    is_outside = _is_valid(h.lattice)
    is_outside[sector] = False
    # No array of the sector lies below its ground state.
    diagonal = matrix.diagonal()
    raised = np.maximum(diagonal, diagonal[sector].min() + (h.terms.largest_amplitude or 1))
    kept = sparse.diags_array(1.0 * ~is_outside) @ matrix
    return sparse.csr_array(kept + sparse.diags_array(raised * is_outside))
