"""What all Hamiltonians share: each is a sum over bonds, from which all else derives."""

from __future__ import annotations

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeVar

from numpy.typing import ArrayLike

from qlattice.arguments import names_bad_arguments
from qlattice.errors import QlatticeWarning
from qlattice.geometry.encoding import Encoding
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.shots import Register, encoding_of
from qlattice.model.patches import Corner, strings_from
from qlattice.model.paulis import PauliString, to_operator
from qlattice.model.sector import Sector
from qlattice.model.terms import Terms, local_strings

if TYPE_CHECKING:
    from qiskit.quantum_info import SparsePauliOp


@names_bad_arguments
class BondHamiltonian(ABC):
    """A subclass is a dataclass. Members with an underscore are for this package, not for users."""

    if TYPE_CHECKING:

        @property
        def lattice(self) -> ForkLattice:
            """The qubits and their bonds."""

    @property
    @abstractmethod
    def terms(self) -> Terms:
        """H as the solvers and the compiler read it."""

    @property
    @abstractmethod
    def _register(self) -> Register:
        """How its qubits hold triangulations."""

    @property
    @abstractmethod
    def _smallest(self) -> int:
        """The basis state from which its sector is reached."""

    @abstractmethod
    def _strong_corners(self, patch: ForkLattice, most: int) -> list[Corner]:
        """Where to put patches."""

    @abstractmethod
    def _part_at(self, patch: ForkLattice, corner: Corner) -> Self:
        """The couplings that begin at this corner, on a smaller lattice."""

    @property
    def _extra(self) -> tuple[tuple[PauliString, float], ...]:
        return getattr(self, "extra_strings", ())

    def _extra_at(self, patch: ForkLattice, corner: Corner) -> dict[str, SparsePauliOp]:
        """The argument ``extra`` for a patch, if there is one."""
        if not self._extra:
            return {}
        strings = strings_from(corner, self.lattice, dict(self._extra), patch)
        return {"extra": to_operator(strings, patch.num_qubits)}

    def with_fields(self, **fields: Any) -> Self:
        """A copy with some arguments changed, and no second warning about the extra terms.

        Args:
            **fields: The new values, by the names of the constructor's arguments.

        Returns:
            The new Hamiltonian.
        """
        with warnings.catch_warnings(action="ignore", category=QlatticeWarning):
            return replace(self, **fields)  # type: ignore[type-var]

    def to_sparse_pauli_op(self) -> SparsePauliOp:
        """H as a sum of Pauli strings.

        Returns:
            The operator, with the bonds in their parallel order. On a lattice, site (n, m) is
            qubit m·N + n.
        """
        from qiskit.quantum_info import SparsePauliOp

        terms = self.terms
        halves = self.terms.site_energies / 2
        listed = [
            (letters, [bond.qubits[i] for i in places], weight)
            for bond, table in terms.bonds()
            for letters, places, weight in local_strings(table.tobytes(), bond.controls)
        ]
        listed += [("Z", [q], -half) for q, half in enumerate(halves)]
        listed += [("", [], terms.constant + math.fsum(halves))]
        listed += [(x.letters, x.qubits, weight) for x, weight in terms.paulis.items()]
        return SparsePauliOp.from_sparse_list(listed, len(halves)).simplify(atol=1e-15, rtol=0)

    def sector(self, starts: Iterable[str | ArrayLike] | None = None) -> Sector:
        """H on the arrays that its moves can reach.

        Args:
            starts: Bitstrings or arrays; by default the smallest spacetime of a lattice, which is
                a full first column, or any word of a ring.

        Returns:
            The sector, with its sparse matrix, its levels and exact evolution.

        Raises:
            InputError: If it has over 62 qubits or 2^20 arrays.
        """
        return Sector(self, starts)


Ramp = Callable[[float], BondHamiltonian]
"""Gives the Hamiltonian at each fraction, from 0 to 1, of the total time."""


def extra_terms(h: BondHamiltonian) -> dict[PauliString, float]:
    """The user's own Pauli strings, before any is merged into the bonds."""
    return dict(h._extra)


def encoding_for(h: BondHamiltonian) -> Encoding:
    """How its qubits hold triangulations."""
    return encoding_of(h._register)


Some = TypeVar("Some", bound=BondHamiltonian)


def strongest_patch(h: Some, patch: ForkLattice, like: BondHamiltonian | None = None) -> Some:
    """The part of ``h`` at which it or ``like`` is strongest, on a smaller lattice."""
    if patch == h.lattice:
        return h
    (corner,) = (like or h)._strong_corners(patch, 1)
    return h._part_at(patch, corner)
