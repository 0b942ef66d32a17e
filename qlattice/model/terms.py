"""A Hamiltonian as its solvers read it, with a user's terms put where they cost least."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from itertools import product
from typing import Protocol

import numpy as np

from qlattice.geometry.lattice import ForkLattice
from qlattice.model.bonds import Bond, controlled_matrix, lattice_bonds
from qlattice.model.paulis import NEGLIGIBLE, PauliString, PauliSum, keeps_lengths

# Two-qubit states are numbered a + 2b.
ONLY_A, ONLY_B, BOTH = np.eye(4)[1:]
HOP = np.outer(ONLY_A, ONLY_B) + np.outer(ONLY_B, ONLY_A)
SPLIT = np.outer(ONLY_A + ONLY_B, BOTH) + np.outer(BOTH, ONLY_A + ONLY_B)


@dataclass(frozen=True)
class Terms:
    """H = constant + Σ_q fork_energies[q] n_q + Σ_bonds Σ_k Π_k tables[bond, k] + Σ paulis.

    Each array has a first axis of length 1 where all its entries are the same.
    """

    lattice: ForkLattice
    constant: float
    fork_energies: np.ndarray
    tables: np.ndarray
    """In the order of ``lattice_bonds``."""
    paulis: PauliSum = field(default_factory=dict)

    @property
    def site_energies(self) -> np.ndarray:
        return np.broadcast_to(self.fork_energies, self.lattice.num_qubits)

    @property
    def bond_tables(self) -> np.ndarray:
        return np.broadcast_to(self.tables, (len(lattice_bonds(self.lattice)), 3, 4, 4))

    def bonds(self) -> Iterator[tuple[Bond, np.ndarray]]:
        return zip(lattice_bonds(self.lattice), self.bond_tables)

    @property
    def keeps_lengths(self) -> bool:
        return not self.tables[..., :3, 3].any() and keeps_lengths(self.paulis, self.lattice)

    @property
    def largest_amplitude(self) -> float:
        parts = (self.tables, self.fork_energies, list(self.paulis.values()))
        return max(float(np.abs(part).max(initial=0)) for part in parts)

    def plus(self, extra: tuple[tuple[PauliString, float], ...]) -> Terms:
        if not extra:
            return self
        other = _sorted_out(self.lattice, extra)
        return replace(
            other,
            constant=self.constant + other.constant,
            fork_energies=self.fork_energies + other.fork_energies,
            tables=self.tables + other.tables,
        )


class BondModel(Protocol):
    """All that a solver reads."""

    @property
    def lattice(self) -> ForkLattice: ...
    @property
    def terms(self) -> Terms: ...
    @property
    def _smallest(self) -> int: ...


@lru_cache(maxsize=256)
def local_strings(table: bytes, controls: int) -> list[tuple[str, list[int], complex]]:
    """A bond's Pauli strings, on its own numbering of its qubits."""
    from qiskit.quantum_info import SparsePauliOp

    matrix = controlled_matrix(np.frombuffer(table).reshape(3, 4, 4), controls)
    return SparsePauliOp.from_operator(matrix, atol=1e-15, rtol=0).to_sparse_list()


@cache
def _bond_basis(controls: int) -> list[np.ndarray]:
    """Tables that span all that a bond gate can do."""
    # As functions of k: Z_u Z_d, the sum of Z over the controls, and 1.
    factors = np.array([[1, -1, 1], controls - 2 * np.arange(3), [1, 1, 1]])[2 - controls :]
    moves = (HOP, SPLIT, np.diag(ONLY_A + ONLY_B), np.diag([0.0, 1, 1, 2]))
    return [np.multiply.outer(factor, move) for factor in factors for move in moves][:-1]


def _longest_string(table: np.ndarray, controls: int) -> int:
    return max(len(places) for _, places, _ in local_strings(table.tobytes(), controls))


def _absorb(rest: defaultdict[PauliString, float], bond: Bond, table: np.ndarray) -> float:
    """Take out the multiple of this table that leaves strings with fewer gates, if any."""
    strings = {
        PauliString.of(letters, (bond.qubits[i] for i in places)): weight.real
        for letters, places, weight in local_strings(table.tobytes(), bond.controls)
    }
    sizes = {string: (string.flips | string.signs).bit_count() for string in strings}
    longest = max(strings, key=sizes.__getitem__)
    share = rest.get(longest, 0.0) / strings[longest]
    after = {string: rest.get(string, 0.0) - share * weight for string, weight in strings.items()}
    after = {string: x * (abs(x) > NEGLIGIBLE * abs(share)) for string, x in after.items()}
    is_whole = not any(after[x] for x in strings if sizes[x] == sizes[longest])
    saved = sum((bool(rest.get(x)) - bool(after[x])) * max(sizes[x] - 1, 0) for x in strings)
    if not (is_whole and saved > 0):
        return 0.0
    rest.update(after)
    return share


def _collapsed(array: np.ndarray) -> np.ndarray:
    return array[:1] if (array == array[:1]).all() else array


@lru_cache(maxsize=16)
def _sorted_out(lattice: ForkLattice, extra: tuple[tuple[PauliString, float], ...]) -> Terms:
    rest = defaultdict(float, extra)
    bonds = lattice_bonds(lattice)
    tables = np.zeros((max(len(bonds), 1), 3, 4, 4))
    # Neighbouring bonds share their short strings, so all the long ones go first.
    for length, (bond, table) in product((4, 3, 2), zip(bonds, tables)):
        for part in _bond_basis(bond.controls):
            if _longest_string(part, bond.controls) == length:
                table += _absorb(rest, bond, part) * part
    fields = np.array([rest.pop(PauliString(0, 1 << q), 0.0) for q in range(lattice.num_qubits)])
    constant = rest.pop(PauliString(0, 0), 0.0) + float(fields.sum())
    paulis = {string: weight for string, weight in sorted(rest.items()) if weight}
    return Terms(lattice, constant, _collapsed(-2 * fields), _collapsed(tables), paulis)
