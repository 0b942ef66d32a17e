"""Circuits for a pinched ground state: matrix product states from DMRG, made as staircases.

Where a fork blocks the splits of its neighbours, every other slice keeps one fork, spread along the
whole slice. No circuit of constant depth makes that, but it has little entanglement across a cut.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from qlattice.analysis.ground_comparison import relative_to
from qlattice.analysis.result import Level, Scalar
from qlattice.compiler.cost import all_to_all_cost
from qlattice.compiler.states.staircase import staircase_circuit
from qlattice.display import Progress
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.records import Record
from qlattice.tuning.assessment import Values, circuit_values
from qlattice.tuning.cache import cached
from qlattice.tuning.chain_operator import chain_operator
from qlattice.tuning.dmrg import Tensors, lowest_state, widened
from qlattice.tuning.tuned_circuit import MAX_EMPTY_CHANCE, TunedCircuit

# Monte Carlo on the whole lattice is the reference, and takes minutes on more.
_MOST_QUBITS = 208
# Each doubling takes four times the gates. A tall lattice gains too little from the last.
_BOND_DIMENSIONS = (2, 4, 8, 16, 32)
TALLEST_FOR_ALL = 4
# The energy of an empty slice, in units of the largest amplitude. It rises until those are rare.
_PENALTIES = (1e2, 1e3, 1e4, 1e5)
# In the same units, for each site.
_LEAST_GAIN = 1e-5
_USUAL_PASSES = 10


class _State(Record):
    tensors: list[list[list[list[float]]]]
    empty_chance: float


def suits_a_staircase(h: Hamiltonian) -> bool:
    """Whether a fork beside a pair stops it from splitting, as with the paper's moves."""
    lattice = h.lattice
    is_pinched = bool(h.split[0]) and not h.split[1] and lattice.slices > 1
    return is_pinched and lattice.num_qubits <= _MOST_QUBITS


def _empty_chance(tensors: Tensors, slices: int) -> float:
    total = 0.0
    for row in range(slices):
        environment = np.ones((1, 1))
        for qubit, tensor in enumerate(tensors):
            kept = tensor[:, :1] if qubit % slices == row else tensor
            environment = np.tensordot(kept, np.tensordot(environment, kept, 1), ((0, 1), (0, 1)))
        total += environment.item()
    return total


class Staircases:
    """Each starts from the one with half its bond dimension, and is cached once it is found."""

    def __init__(
        self, h: Hamiltonian, ground: dict[str, Scalar], seed: int, progress: Progress
    ) -> None:
        self.h = h
        self.ground = ground
        self.seed = seed
        self.progress = progress
        self._reached = ""

    @cached_property
    def _operators(self) -> dict[float, Tensors]:
        unit = self.h.terms.largest_amplitude
        return {penalty: chain_operator(self.h, unit * penalty) for penalty in _PENALTIES}

    def _state(self, start: Tensors, size: int) -> _State:
        lattice = self.h.lattice
        task = f"Tuning a staircase of bond dimension {size}{self._reached}"
        energies: list[float] = []

        def tell(energy: float) -> None:
            energies.append(energy)
            self.progress(task, len(energies), max(_USUAL_PASSES, len(energies) + 2))

        least_gain = _LEAST_GAIN * self.h.terms.largest_amplitude * lattice.num_qubits
        tensors = widened(start, size, np.random.default_rng([self.seed, size]))
        for operators in self._operators.values():
            tensors = lowest_state(operators, tensors, least_gain, tell)
            chance = _empty_chance(tensors, lattice.slices)
            if chance < MAX_EMPTY_CHANCE / 2:
                break
        self.progress(task, 1, 1)
        return _State(tensors=[tensor.tolist() for tensor in tensors], empty_chance=chance)

    def _tuned(self, state: _State, size: int, earlier: list[Level]) -> TunedCircuit:
        circuit = staircase_circuit([np.array(tensor) for tensor in state.tensors])
        key = (self.h, self.seed, "staircase", size)
        values = cached(Values, key, lambda: circuit_values(self.h, circuit, self.progress))
        errors = {name: value.less(self.ground[name]) for name, value in values.values.items()}
        level = Level(
            sweeps=0,
            bond_dimension=size,
            two_qubit_gates=all_to_all_cost(circuit)["two_qubit_gates"],
            energy_error=relative_to(errors["energy"].mean, self.ground["energy"].mean),
        )
        self._reached = f" (energy error so far {level.energy_error:.2%})"
        return TunedCircuit(
            tensors=state.tensors,
            levels=[*earlier, level],
            errors=errors,
            checked_columns=self.h.lattice.columns,
            empty_chance=state.empty_chance,
        )

    def circuits(self) -> Iterator[TunedCircuit]:
        """With rising bond dimensions, but for any that would empty a slice too often."""
        lattice = self.h.lattice
        is_tall = lattice.slices > TALLEST_FOR_ALL
        tensors = [np.ones((1, 2, 1))] * lattice.num_qubits
        levels: list[Level] = []
        for size in _BOND_DIMENSIONS[:-1] if is_tall else _BOND_DIMENSIONS:
            key = (self.h, self.seed, "staircase", size)
            state = cached(_State, key, partial(self._state, tensors, size))
            tensors = [np.array(tensor) for tensor in state.tensors]
            if state.empty_chance < MAX_EMPTY_CHANCE:
                tuned = self._tuned(state, size, levels)
                levels = tuned.levels
                yield tuned
