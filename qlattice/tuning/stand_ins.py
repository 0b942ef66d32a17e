"""For a dry run: how long a ground state takes to tune, and a circuit of the likely size."""

from __future__ import annotations

import numpy as np

from qlattice.analysis.result import Level
from qlattice.geometry.lattice import ForkLattice
from qlattice.tuning.dmrg import random_state
from qlattice.tuning.optimise import grown
from qlattice.tuning.tuned_circuit import TunedCircuit

# Measured on one core. The last sweep is polished, and the others take a share of that time.
_SECONDS_PER_SWEEP = {8: 0.25, 12: 1.1, 16: 5.0, 18: 11.0}
_SECONDS_PER_STAIR = {8: 0.15, 16: 0.8}


def sweeps_seconds(qubits: int, sweeps: int) -> float:
    """``qubits`` are those of the lattice on which the gates are tuned."""
    sizes, seconds = zip(*_SECONDS_PER_SWEEP.items())
    return (sweeps + 0.5) * float(np.exp(np.interp(qubits, sizes, np.log(seconds))))


def likely_bond_dimension(lattice: ForkLattice) -> int:
    """A tall or a closed lattice has more entanglement across a cut."""
    return 8 if lattice.topology == "strip" and lattice.slices <= 3 else 16


def staircase_seconds(lattice: ForkLattice) -> float:
    """For all the staircases up to the likely one."""
    return _SECONDS_PER_STAIR[likely_bond_dimension(lattice)] * lattice.num_qubits


def _untuned(lattice: ForkLattice, level: Level) -> TunedCircuit:
    return TunedCircuit(levels=[level], errors={}, checked_columns=lattice.columns, empty_chance=0)


def untuned_sweeps(
    lattice: ForkLattice, sweeps: int, guarded: bool, for_device: bool
) -> TunedCircuit:
    """With the small random angles from which tuning would start."""
    found = _untuned(lattice, Level(sweeps=sweeps, two_qubit_gates=0, energy_error=0))
    found.angles = grown(
        None,
        lattice,
        guarded,
        sweeps,
        lambda slot: (slot.layer, slot.row, slot.size),
        1,
        for_device,
    )
    return found


def untuned_staircase(lattice: ForkLattice) -> TunedCircuit:
    """Of a random state that is near |0…0⟩."""
    size = likely_bond_dimension(lattice)
    level = Level(sweeps=0, bond_dimension=size, two_qubit_gates=0, energy_error=0)
    found = _untuned(lattice, level)
    found.tensors = [tensor.tolist() for tensor in random_state(lattice.num_qubits, size)]
    return found
