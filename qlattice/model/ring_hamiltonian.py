"""The Hamiltonian of the triangle ring."""

from __future__ import annotations

import warnings
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError, QlatticeWarning, check_real
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.ring import TriangleRing
from qlattice.model.bond_hamiltonian import BondHamiltonian
from qlattice.model.patches import Corner, strong_corners
from qlattice.model.paulis import PauliString, keeps_lengths, pauli_sum
from qlattice.model.terms import HOP, ONLY_A, ONLY_B, Terms

if TYPE_CHECKING:
    from qiskit.quantum_info import SparsePauliOp

CHANGES_THE_ONES = (
    "The extra terms can change the number of ones. So a shot with another number is no sign of an "
    "error, and estimates hold only for the part of the state that is a spacetime. Quote the "
    "discarded share too."
)


@names_bad_arguments
@dataclass(frozen=True)
class RingHamiltonian(BondHamiltonian):
    """H = rigidity · Σ n_q (1 − n_(q+1)) − hop · Σ (σ⁺_q σ⁻_(q+1) + σ⁻_q σ⁺_(q+1)).

    The first sum counts the peaks, and the second moves a fork to the next slice. H commutes with
    rotations, so its evolution depends on the geometry alone. It is the XXZ ring, and at rigidity 0
    it is free fermions. Energies are in units in which ħ = 1; see docs/ring.md.

    Args:
        ring: The ring.
        rigidity: The energy of one peak.
        hop: The amplitude of a hop.
        extra: Any Hermitian operator on the ring's qubits, which is added to H.

    Raises:
        InputError: If a coupling is not finite, or ``extra`` is not Hermitian.

    >>> h = RingHamiltonian(TriangleRing(forks=4), rigidity=2.0, hop=1.0)
    >>> energies, _ = h.sector().lowest_levels(1)
    >>> len(h.sector().states), bool(abs(energies[0]) < 1e-12)
    (70, True)
    """

    ring: TriangleRing
    rigidity: float = 0.0
    _: KW_ONLY
    hop: float = 1.0
    extra: SparsePauliOp | None = field(default=None, compare=False, repr=False)
    extra_strings: tuple[tuple[PauliString, float], ...] = field(default=(), init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.ring, TriangleRing):
            raise InputError(f"ring is {self.ring!r:.40}; give a TriangleRing(forks)")
        vars(self)["rigidity"] = check_real("rigidity", self.rigidity)
        vars(self)["hop"] = check_real("hop", self.hop)
        if self.extra is None:
            return
        if self.extra.num_qubits != self.ring.num_qubits:
            raise InputError(
                f"extra acts on {self.extra.num_qubits} qubits; "
                f"give it the {self.ring.num_qubits} of {self.ring}"
            )
        vars(self)["extra_strings"] = tuple(pauli_sum(self.extra, self.lattice).items())
        if not keeps_lengths(dict(self.extra_strings), self.lattice):
            warnings.warn(CHANGES_THE_ONES, QlatticeWarning, stacklevel=4)

    @property
    def lattice(self) -> ForkLattice:
        """The ring's qubits and bonds, as one closed row of sites. Decode shots with ``ring``."""
        return ForkLattice(1, self.ring.num_qubits)

    @cached_property
    def terms(self) -> Terms:
        """H as the solvers and the compiler read it."""
        # Around a ring there are as many valleys as peaks, so a bond can count half of each.
        table = self.rigidity / 2 * np.diag(ONLY_A + ONLY_B) - self.hop * HOP
        return Terms(self.lattice, 0.0, np.zeros(1), np.tile(table, (1, 3, 1, 1))).plus(self._extra)

    @property
    def _register(self) -> TriangleRing:
        return self.ring

    @property
    def _smallest(self) -> int:
        return int(self.ring.flat(1), 2)

    def _strong_corners(self, patch: ForkLattice, most: int) -> list[Corner]:
        return strong_corners(self.lattice, 0.0, dict(self._extra), patch, most)

    def _part_at(self, patch: ForkLattice, corner: Corner) -> Self:
        ring = TriangleRing(patch.num_qubits // 2)
        return self.with_fields(ring=ring, **self._extra_at(patch, corner))
