"""Sums of Pauli strings on any number of qubits, and what they can do to an array."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qlattice.errors import InputError
from qlattice.geometry.lattice import ForkLattice

if TYPE_CHECKING:
    from qiskit.quantum_info import SparsePauliOp

MAX_STRINGS = 20_000
# Relative to the largest weight, this is rounding.
NEGLIGIBLE = 1e-12
# All 2^n settings of a string's flipped qubits are tried.
_MOST_FLIPS_TRIED = 12


def qubits_in(mask: int) -> list[int]:
    found = []
    while mask:
        found.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return found


class PauliString(NamedTuple):
    """Takes the array s to s ^ ``flips``, times ``phase`` and −1 for each fork under ``signs``."""

    flips: int
    signs: int

    @classmethod
    def of(cls, letters: str, qubits: Iterable[int]) -> PauliString:
        pairs = list(zip(letters, map(int, qubits)))
        return cls(*(sum(1 << q for x, q in pairs if x in kind) for kind in ("XY", "ZY")))

    @property
    def phase(self) -> complex:
        return (1, 1j, -1, -1j)[(self.flips & self.signs).bit_count() % 4]

    @property
    def qubits(self) -> list[int]:
        return qubits_in(self.flips | self.signs)

    @property
    def letters(self) -> str:
        return "".join(
            "IXZY"[(self.flips >> q & 1) + 2 * (self.signs >> q & 1)] for q in self.qubits
        )

    def in_words(self, lattice: ForkLattice) -> str:
        sites = [[q % lattice.slices + 1, q // lattice.slices + 1] for q in self.qubits]
        return f"{self.letters} on the sites {sites}"


PauliSum = Mapping[PauliString, float]


def pauli_sum(operator: SparsePauliOp, lattice: ForkLattice) -> dict[PauliString, float]:
    """Check a user's operator."""
    terms = operator.to_sparse_list()
    if operator.num_qubits != lattice.num_qubits:
        raise InputError(
            f"extra acts on {operator.num_qubits} qubits; give it the {lattice.num_qubits} "
            f"of {lattice}"
        )
    if operator.parameters or not np.all(abs(operator.coeffs.astype(complex)) <= 1e6):
        raise InputError("extra has weights that are no finite numbers; give each one below 1e6")
    totals = defaultdict[PauliString, complex](complex)
    for letters, qubits, weight in terms:
        totals[PauliString.of(letters, qubits)] += complex(weight)
    if len(totals) > MAX_STRINGS:
        raise InputError(f"extra has {len(totals):,} Pauli strings; give at most {MAX_STRINGS:,}")
    for string, total in totals.items():
        if abs(total.imag) > NEGLIGIBLE * max(1, abs(total)):
            raise InputError(
                f"extra is not Hermitian: {string.in_words(lattice)} has the weight {total:g}; "
                "add the adjoint, or give real weights"
            )
    return {string: total.real for string, total in sorted(totals.items()) if total.real}


def to_operator(terms: PauliSum, qubits: int) -> SparsePauliOp:
    from qiskit.quantum_info import SparsePauliOp

    listed = [(string.letters, string.qubits, weight) for string, weight in terms.items()]
    return SparsePauliOp.from_sparse_list(listed, qubits)


def by_flips(terms: PauliSum) -> dict[int, dict[PauliString, float]]:
    """Only strings that flip the same qubits can cancel on an array."""
    groups = defaultdict[int, dict[PauliString, float]](dict)
    for string, weight in terms.items():
        groups[string.flips][string] = weight
    return dict(groups)


def _acts(group: PauliSum, known: int, forks: int) -> bool:
    """Whether it acts on some array that has these forks under the mask ``known``."""
    totals = defaultdict[int, complex](complex)
    for string, weight in group.items():
        sign = (-1) ** (string.signs & forks).bit_count()
        totals[string.signs & ~known] += sign * string.phase * weight
    return max(map(abs, totals.values())) > NEGLIGIBLE * max(map(abs, group.values()))


def _slice_masks(lattice: ForkLattice) -> list[int]:
    first = sum(1 << q for q in range(0, lattice.num_qubits, lattice.slices))
    return [first << n for n in range(lattice.slices)]


def emptying_string(terms: PauliSum, lattice: ForkLattice) -> PauliString | None:
    """A string of a term that can take the last fork off a slice."""
    rows = _slice_masks(lattice) if terms else []
    for flips, group in by_flips(terms).items():
        if any(flips & row and _acts(group, row, flips & row) for row in rows):
            return min(group)
    return None


def keeps_lengths(terms: PauliSum, lattice: ForkLattice) -> bool:
    """Whether the length of every slice is sure to be conserved."""
    rows = _slice_masks(lattice) if terms else []
    for flips, group in by_flips(terms).items():
        if flips.bit_count() > _MOST_FLIPS_TRIED:
            return False
        for forks in map(sum, product(*((0, 1 << q) for q in qubits_in(flips)))):
            changes = any(
                2 * (forks & row).bit_count() != (flips & row).bit_count() for row in rows
            )
            if changes and _acts(group, flips, forks):
                return False
    return True


def moves_array(terms: PauliSum, array: int) -> bool:
    return any(flips and _acts(group, -1, array) for flips, group in by_flips(terms).items())


def amplitudes_on(group: PauliSum, states: np.ndarray) -> np.ndarray:
    """⟨s ^ flips| group |s⟩ for each state s, for strings that flip the same qubits."""
    signs = (1.0 - 2 * (np.bitwise_count(states & string.signs) & 1) for string in group)
    found = np.asarray(sum(w * string.phase * x for (string, w), x in zip(group.items(), signs)))
    return found * (abs(found) > NEGLIGIBLE * max(map(abs, group.values())))
