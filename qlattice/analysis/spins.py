"""The first two moments of the spins Z = 1 − 2n, which are what rescaling corrects."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from qlattice.classical.observables import OBSERVABLES
from qlattice.geometry.encoding import Encoding

SPINS = np.array([1.0, -1.0])
"""Of the bits 0 and 1."""
TO_PRODUCTS = np.array([[1.0, 1.0], SPINS])
"""[in the product or not, bit]: what one qubit gives to a product of spins."""
LEAST_MEAN = 1e-3
"""Shot noise can take a small factor below 0, so it is raised to this."""


def outer(singles: np.ndarray) -> np.ndarray:
    """The product of each two spins."""
    return singles[..., :, None] * singles[..., None, :]


def on_each_qubit(matrices: Iterable[np.ndarray], table: np.ndarray) -> np.ndarray:
    """A table of all outcomes, with a 2×2 matrix applied to each bit from the lowest up."""
    for qubit, matrix in enumerate(matrices):
        table = matrix @ table.reshape(-1, 2, 1 << qubit)
    return table.ravel()


@dataclass(frozen=True)
class Spins:
    """The first two moments of the spins. It is a ``LocalState``."""

    singles: np.ndarray
    pairs: np.ndarray
    """Its diagonal means nothing."""

    @classmethod
    def of_shots(cls, bits: np.ndarray, counts: np.ndarray) -> Spins:
        """``bits`` is [row, qubit], and ``counts`` has the shots of each row."""
        spins = SPINS[bits]
        shares = counts / counts.sum()
        return cls(shares @ spins, (spins.T * shares) @ spins)

    def occupations(self) -> np.ndarray:
        """The chance that each qubit reads 1."""
        return (1 - self.singles) / 2

    def covariances(self) -> np.ndarray:
        """Of each two spins, with the variances on the diagonal."""
        pairs = self.pairs.copy()
        np.fill_diagonal(pairs, 1)
        return pairs - outer(self.singles)

    def length_covariances(self, slice_qubits: np.ndarray) -> np.ndarray:
        """Of the lengths of each two slices of a fork lattice."""
        return self.covariances()[slice_qubits][..., slice_qubits].sum(axis=(1, 3)) / 4

    def with_singles(self, singles: np.ndarray) -> Spins:
        """With other means, and the same covariance of each two spins."""
        return Spins(singles, self.pairs - outer(self.singles) + outer(singles))

    def pair_sum(self, weights: np.ndarray) -> float:
        """Σ_(i<j) weights[i, j] ⟨Z_i Z_j⟩."""
        return float(np.triu(weights * self.pairs, 1).sum())

    def values(self, encoding: Encoding, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Of those observables that are sums over single qubits and pairs."""
        rows = encoding.slice_qubits
        if rows is None:
            return encoding.state_values(self, names)
        covariance = self.length_covariances(rows)
        profile = self.occupations()[rows].sum(axis=1)
        formulas = {name: OBSERVABLES[name].of_moments for name in names}
        return {
            name: np.asarray(formula(profile, covariance, encoding.topology))
            for name, formula in formulas.items()
            if formula
        }

    def as_factors(self, power: float) -> Spins:
        """Of an echo: by how much the moments shrink with so many times its errors."""
        return Spins(self.singles.clip(LEAST_MEAN) ** power, self.pairs.clip(LEAST_MEAN) ** power)

    def beyond_their_spins(self, factors: Spins) -> np.ndarray:
        """What is left of each pair beyond the product of its spins: their covariance, shrunk."""
        shrunk = self.pairs - factors.pairs * outer(self.singles / factors.singles)
        np.fill_diagonal(shrunk, 0)
        return shrunk
