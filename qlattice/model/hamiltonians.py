"""The two Hamiltonians. Each is one table of moves on a bond, from which all else derives."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError, check_real
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.topology import EULER_CHARACTERISTIC
from qlattice.model.bonds import controlled_matrix, lattice_bonds
from qlattice.model.sector import Sector

if TYPE_CHECKING:
    from qiskit.quantum_info import SparsePauliOp

MAX_QUBITS = 4096
# Two-qubit states are numbered a + 2b.
_ONLY_A, _ONLY_B, _BOTH = np.eye(4)[1:]


@names_bad_arguments
@dataclass(frozen=True)
class Hamiltonian(ABC):
    """H = constant + fork_energy · F + Σ_bonds Σ_k Π_k bond_table[k]."""

    lattice: ForkLattice
    kappa: float
    _: KW_ONLY
    hop: Sequence[float] = (1.0, 1.0, 0.0)
    split: Sequence[float] = (1.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        if self.lattice.num_qubits > MAX_QUBITS:
            raise InputError(f"{self.lattice} is past the limit of {MAX_QUBITS} qubits; shrink it")
        vars(self)["kappa"] = check_real("kappa", self.kappa, 300)
        for name in ("hop", "split"):
            values = getattr(self, name)
            if np.ndim(values) != 1 or len(values) != 3:
                raise InputError(f"{name} is {values!r}; give three amplitudes, for k = 0, 1 and 2")
            vars(self)[name] = tuple(check_real(name, value) for value in values)

    @abstractmethod
    def bond_table(self) -> np.ndarray:
        """[k]: the real 4×4 term on (a, b), states numbered a + 2b, with k forks among u and d."""

    @property
    def fork_energy(self) -> float:
        return 0.0

    @property
    def constant(self) -> float:
        return 0.0

    def to_sparse_pauli_op(self) -> SparsePauliOp:
        """The sum of Pauli terms, with the bonds in their parallel order."""
        from qiskit.quantum_info import SparsePauliOp

        count, half = self.lattice.num_qubits, self.fork_energy / 2
        local = [
            SparsePauliOp.from_operator(
                controlled_matrix(self.bond_table(), c), atol=1e-15, rtol=0
            ).to_sparse_list()
            for c in range(3)
        ]
        terms = [
            (letters, [bond.qubits[i] for i in places], weight)
            for bond in lattice_bonds(self.lattice)
            for letters, places, weight in local[bond.controls]
        ]
        terms += [("Z", [q], -half) for q in range(count)] + [
            ("", [], self.constant + half * count)
        ]
        return SparsePauliOp.from_sparse_list(terms, count).simplify(atol=1e-15, rtol=0)

    def sector(self, starts: Iterable[str | ArrayLike] | None = None) -> Sector:
        """The arrays reachable from ``starts``, with the sparse matrix, spectrum and evolution."""
        return Sector(self, starts)

    def is_frozen(self, bits: str | ArrayLike) -> bool:
        """Whether no move can change this array."""
        flat, moves = self.lattice.to_array(bits).T.ravel(), self.bond_table() * (1 - np.eye(4))
        return not any(
            moves[sum(flat[q] for q in controls), flat[a] + 2 * flat[b]].any()
            for a, b, *controls in (bond.qubits for bond in lattice_bonds(self.lattice))
        )


@names_bad_arguments
@dataclass(frozen=True)
class ActionHamiltonian(Hamiltonian):
    """H = S − Σ_bonds Σ_k Π_k [hop_k (σ⁺σ⁻ + σ⁻σ⁺) + split_k (n_a X_b + X_a n_b)], S = γχ − 2κF.

    >>> ActionHamiltonian(ForkLattice(3, 4), kappa=-0.5).is_frozen("1" * 12)
    True
    """

    _: KW_ONLY
    gamma: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_real("gamma", self.gamma)

    def bond_table(self) -> np.ndarray:
        hop, split = np.outer(_ONLY_A, _ONLY_B), np.outer(_ONLY_A + _ONLY_B, _BOTH)
        return -np.multiply.outer(self.hop, hop + hop.T) - np.multiply.outer(
            self.split, split + split.T
        )

    @property
    def fork_energy(self) -> float:
        return -2 * self.kappa

    @property
    def constant(self) -> float:
        return self.gamma * EULER_CHARACTERISTIC[self.lattice.topology]


@names_bad_arguments
@dataclass(frozen=True)
class BalancedHamiltonian(Hamiltonian):
    """The Rokhsar-Kivelson form, whose ground state has energy 0 and amplitudes e^(−S/2).

    H = Σ_bonds Σ_k Π_k [hop_k |v⟩⟨v| + split_k (|w₁⟩⟨w₁| + |w₂⟩⟨w₂|)], with v = |10⟩ − |01⟩,
    w₁ = √z |10⟩ − |11⟩, w₂ = √z |01⟩ − |11⟩ and z = e^(2κ).
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if min(*self.hop, *self.split) < 0:
            raise InputError("the balanced Hamiltonian's amplitudes are rates; give none below 0")

    def bond_table(self) -> np.ndarray:
        v = _ONLY_A - _ONLY_B
        w = math.exp(self.kappa) * np.array([_ONLY_A, _ONLY_B]) - _BOTH
        return np.multiply.outer(self.hop, np.outer(v, v)) + np.multiply.outer(self.split, w.T @ w)

    def ramp(self, fraction: float) -> BalancedHamiltonian:
        """The Hamiltonian part of the way along a ramp on which z rises from 0 as sin⁴."""
        rise = max(math.sin(math.pi * fraction / 2), 1e-30)
        return replace(self, kappa=self.kappa + 2 * math.log(rise))


Ramp = Callable[[float], Hamiltonian]
"""Gives the Hamiltonian at each fraction, from 0 to 1, of the total time."""
