"""A tuned circuit for the ground state, as it is cached and kept in a run's folder."""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit

from qlattice.analysis.ground_comparison import ENERGY_ROUNDING
from qlattice.analysis.result import Level, Scalar
from qlattice.analysis.rules import Preparation
from qlattice.compiler.states.staircase import staircase_circuit
from qlattice.geometry.lattice import ForkLattice
from qlattice.records import Record
from qlattice.tuning.ansatz import Angles

# Below this, a shot with an empty slice is still a sure sign of an error.
MAX_EMPTY_CHANCE = 1e-6


class TunedCircuit(Record):
    """It has either the ``angles`` of its sweeps, or the ``tensors`` of a staircase."""

    angles: Angles | None = None
    tensors: list[list[list[list[float]]]] = []
    levels: list[Level]
    """This circuit, last, and the shorter ones that led to it."""
    errors: dict[str, Scalar]
    """Each observable less its ground-state value, on the lattice that was checked."""
    checked_columns: int
    empty_chance: float
    unmet_tolerance: float | None = None

    def circuit(self, lattice: ForkLattice) -> QuantumCircuit:
        """From |0…0⟩, with no measurement."""
        if self.angles:
            return self.angles.circuit(lattice)
        return staircase_circuit([np.array(tensor) for tensor in self.tensors])

    def preparation(self, lattice: ForkLattice, label: str | None = None) -> Preparation:
        """What rescaling must know of it. In a quench, ``label`` is that of time 0."""
        has_chains = self.angles is not None and self.angles.has_chains(lattice)
        chained_sites = lattice.columns if has_chains else 0
        return Preparation(label, is_ground_state=True, chained_sites=chained_sites)

    @property
    def _doubt(self) -> float:
        """Two errors of the relative energy."""
        excess = self.errors["energy"]
        share = self.levels[-1].energy_error
        return 2 * excess.error * abs(share / excess.mean) if excess.mean else 0.0

    @property
    def has_left_the_sector(self) -> bool:
        """An energy below the ground state's is a fault."""
        return self.levels[-1].energy_error < -(2 * self._doubt + ENERGY_ROUNDING)

    def meets(self, tolerance: float) -> bool:
        """Whether its energy is surely within this share of the ground state's."""
        is_near = self.levels[-1].energy_error <= tolerance - self._doubt
        return is_near and not self.has_left_the_sector

    def shortfall(self) -> str:
        """In words, for one that has an ``unmet_tolerance``."""
        level = self.levels[-1]
        return (
            f"no circuit was found within the tolerance {self.unmet_tolerance:g}; "
            f"the best has an energy error of {level.energy_error:.2g}, with {level.size}"
        )
