"""The Hamiltonians of the fork lattice. Each is one table of moves on a bond."""

from __future__ import annotations

import math
import warnings
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError, QlatticeWarning, check_real
from qlattice.geometry.couplings import Kappa, by_slice, check_kappa
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.topology import EULER_CHARACTERISTIC
from qlattice.limits import MAX_HAMILTONIAN_QUBITS
from qlattice.model.bond_hamiltonian import BondHamiltonian, strongest_patch
from qlattice.model.bonds import lattice_bonds
from qlattice.model.patches import Corner, strong_corners
from qlattice.model.paulis import PauliString, emptying_string, moves_array, pauli_sum
from qlattice.model.terms import BOTH, HOP, ONLY_A, ONLY_B, SPLIT, Terms

if TYPE_CHECKING:
    from qiskit.quantum_info import SparsePauliOp


@names_bad_arguments
@dataclass(frozen=True)
class Hamiltonian(BondHamiltonian):
    """H = constant + fork_energy · F + Σ_bonds Σ_k Π_k bond_table[k], and any extra terms."""

    lattice: ForkLattice
    kappa: Kappa
    _: KW_ONLY
    hop: Sequence[float] = (1.0, 1.0, 0.0)
    split: Sequence[float] = (1.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        if self.lattice.num_qubits > MAX_HAMILTONIAN_QUBITS:
            raise InputError(
                f"{self.lattice} is past the limit of {MAX_HAMILTONIAN_QUBITS} qubits; shrink it"
            )
        vars(self)["kappa"] = check_kappa(self.kappa, self.lattice.slices, 300)
        for name in ("hop", "split"):
            values = getattr(self, name)
            if np.ndim(values) != 1 or len(values) != 3:
                raise InputError(f"{name} is {values!r}; give three amplitudes, for k = 0, 1 and 2")
            vars(self)[name] = tuple(check_real(name, value) for value in values)

    @abstractmethod
    def bond_table(self) -> np.ndarray:
        """The term of one bond.

        Returns:
            For each k, a real 4×4 matrix on the sites a and b, with their states numbered a + 2b.
        """

    @property
    def fork_energy(self) -> Any:
        """The energy of one fork: a number, or an array with one for each slice."""
        return 0.0

    @property
    def constant(self) -> float:
        """The part of H that is a multiple of the identity."""
        return 0.0

    @cached_property
    def terms(self) -> Terms:
        """H as the solvers and the compiler read it."""
        energies = np.ravel(self.fork_energy)
        energies = np.tile(energies, self.lattice.columns) if len(energies) > 1 else energies
        return Terms(self.lattice, self.constant, energies, self._tables()).plus(self._extra)

    def _tables(self) -> np.ndarray:
        return self.bond_table()[None]

    def strongest_part(self, window: ForkLattice, like: Hamiltonian | None = None) -> Self:
        """The part in which the couplings are strongest, on a smaller lattice.

        Args:
            window: The smaller lattice.
            like: Another Hamiltonian, whose κ decides where that part lies.

        Returns:
            A Hamiltonian of the same class on ``window``.
        """
        return strongest_patch(self, window, like)

    @property
    def _register(self) -> ForkLattice:
        return self.lattice

    @property
    def _smallest(self) -> int:
        return 2**self.lattice.slices - 1

    def _strong_corners(self, patch: ForkLattice, most: int) -> list[Corner]:
        return strong_corners(self.lattice, self.kappa, dict(self._extra), patch, most)

    def _part_at(self, patch: ForkLattice, corner: Corner) -> Self:
        kappa = by_slice(self.kappa, self.lattice.slices)[corner[0] :][: patch.slices]
        return self.with_fields(lattice=patch, kappa=kappa, **self._extra_at(patch, corner))

    def is_frozen(self, bits: str | ArrayLike) -> bool:
        """Whether no move can change an array.

        Args:
            bits: A bitstring with qubit 0 on the right, or an (N, M) array of 0 and 1.

        Returns:
            True if the array is an eigenstate of H.
        """
        flat = self.lattice.to_array(bits).T.ravel()
        moves = 1 - np.eye(4)
        if moves_array(self.terms.paulis, int(self.lattice.to_bitstring(bits), 2)):
            return False
        for bond, table in self.terms.bonds():
            a, b, *controls = flat[list(bond.qubits)].tolist()
            if (table * moves)[sum(controls), a + 2 * b].any():
                return False
        return True


@names_bad_arguments
@dataclass(frozen=True)
class ActionHamiltonian(Hamiltonian):
    """H = S − Σ_bonds Σ_k Π_k [hop_k (σ⁺σ⁻ + σ⁻σ⁺) + split_k (n_a X_b + X_a n_b)], S = γχ − 2κF.

    A bond joins site a to the site b on its right. Π_k projects on k forks among the site above a
    and the site below b. Energies are in units in which ħ = 1; see docs/model.md.

    Args:
        lattice: The lattice, of at most 4,096 sites.
        kappa: One number, or one for each slice.
        hop: The amplitudes for a fork to move one column, for k = 0, 1 and 2.
        split: The amplitudes for a fork to split or two to merge, for k = 0, 1 and 2.
        gamma: The coupling of the Euler characteristic, which only shifts the energy.
        extra: Any Hermitian operator on the lattice's qubits, which is added to H.

    Raises:
        InputError: If a coupling is not finite, or ``extra`` is not Hermitian.

    >>> ActionHamiltonian(ForkLattice(3, 4), kappa=-0.5).is_frozen("1" * 12)
    True
    """

    _: KW_ONLY
    gamma: float = 0.0
    extra: SparsePauliOp | None = field(default=None, compare=False, repr=False)
    """Any Hermitian operator on the lattice's qubits, which is added to H."""
    extra_strings: tuple[tuple[PauliString, float], ...] = field(default=(), init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_real("gamma", self.gamma)
        if self.extra is not None:
            vars(self)["extra_strings"] = tuple(pauli_sum(self.extra, self.lattice).items())
            text = self.empty_slice_warning
            if text:
                warnings.warn(text, QlatticeWarning, stacklevel=4)

    @property
    def empty_slice_warning(self) -> str:
        """What users must know if an extra term can empty a slice; otherwise empty."""
        string = emptying_string(self.terms.paulis, self.lattice)
        if not string:
            return ""
        return (
            f"The term {string.in_words(self.lattice)} can empty a slice. So a shot with an empty "
            "slice is no sign of an error, and discarding it is no longer right: estimates hold "
            "only for the part of the state that is a spacetime. Quote the discarded share too."
        )

    def bond_table(self) -> np.ndarray:
        return -np.multiply.outer(self.hop, HOP) - np.multiply.outer(self.split, SPLIT)

    @property
    def fork_energy(self) -> Any:
        return -2 * (np.array(self.kappa) if isinstance(self.kappa, Sequence) else self.kappa)

    @property
    def constant(self) -> float:
        return self.gamma * EULER_CHARACTERISTIC[self.lattice.topology]


@names_bad_arguments
@dataclass(frozen=True)
class BalancedHamiltonian(Hamiltonian):
    """The Rokhsar-Kivelson form, whose ground state has energy 0 and amplitudes e^(−S/2).

    H = Σ_bonds Σ_k Π_k [hop_k |v⟩⟨v| + split_k (|w₁⟩⟨w₁| + |w₂⟩⟨w₂|)], with v = |10⟩ − |01⟩,
    w₁ = √z |10⟩ − |11⟩, w₂ = √z |01⟩ − |11⟩ and z = e^(2κ).

    A bond joins site a to the site b on its right. Π_k projects on k forks among the site above a
    and the site below b. Energies are in units in which ħ = 1; see docs/model.md.

    Args:
        lattice: The lattice, of at most 4,096 sites.
        kappa: One number, or one for each slice.
        hop: The amplitudes for a fork to move one column, for k = 0, 1 and 2.
        split: The amplitudes for a fork to split or two to merge, for k = 0, 1 and 2.

    Raises:
        InputError: If an amplitude is negative.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if min(*self.hop, *self.split) < 0:
            raise InputError("the balanced Hamiltonian's amplitudes are rates; give none below 0")

    def bond_table(self, row: int = 0) -> np.ndarray:
        """The term of one bond.

        Args:
            row: The index of the bond's slice, which matters if κ is a list.

        Returns:
            For each k, a real 4×4 matrix on the sites a and b, with their states numbered a + 2b.
        """
        v = ONLY_A - ONLY_B
        kappa = by_slice(self.kappa, self.lattice.slices)[row]
        w = math.exp(kappa) * np.array([ONLY_A, ONLY_B]) - BOTH
        return np.multiply.outer(self.hop, np.outer(v, v)) + np.multiply.outer(self.split, w.T @ w)

    def _tables(self) -> np.ndarray:
        bonds = lattice_bonds(self.lattice)
        if not (np.ndim(self.kappa) and bonds):
            return super()._tables()
        by_row = np.array([self.bond_table(row) for row in range(self.lattice.slices)])
        return by_row[[bond.row for bond in bonds]]

    def ramp(self, fraction: float) -> BalancedHamiltonian:
        """The Hamiltonian on a ramp along which z rises from 0 as sin⁴.

        Args:
            fraction: The share of the ramp's time that has passed, from 0 to 1.

        Returns:
            The Hamiltonian at that moment. This method can be given to ``trotter_circuit``.
        """
        rise = max(math.sin(math.pi * fraction / 2), 1e-30)
        return replace(self, kappa=np.add(self.kappa, 2 * math.log(rise)).tolist())
