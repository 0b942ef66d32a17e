"""Readout errors that fall on several qubits at once.

Folds do not amplify them, and no correction of single qubits takes them out. But the calibration's
own shots show them. They are modelled as flips of two bits together. If the measurement is twirled,
that is exact for the mean of any pair of spins, whatever the errors are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from qlattice.analysis.spins import TO_PRODUCTS, on_each_qubit, outer
from qlattice.analysis.tally import Tally

# Correcting all pairs adds the calibration's shot noise, so it is done only for a sure crosstalk.
_SURE_SIGMAS = 4.0
# In a new draw of very few shots, a qubit can seem to have no contrast at all.
_LEAST_FACTOR = 0.1


@dataclass(frozen=True)
class Misreadings:
    """The shots of one circuit that calibrates the readout."""

    tally: Tally
    is_wrong: np.ndarray
    """[row, qubit], as 0 or 1."""

    def chances(self, counts: np.ndarray) -> np.ndarray:
        """That each qubit is read wrongly, given a count for each row."""
        return counts @ self.is_wrong / counts.sum()

    @cached_property
    def _sparse(self) -> csr_array:
        return csr_array(self.is_wrong, dtype=float)

    def joint_chances(self, counts: np.ndarray) -> np.ndarray:
        """That each two qubits are both read wrongly, given a count for each row."""
        together = self._sparse.T @ self._sparse.multiply(counts[:, None] / counts.sum())
        return together.toarray()

    def total_covariance(self) -> tuple[float, float]:
        """The sum over all pairs of different qubits, and the variance of that estimate."""
        counts = self.tally.counts
        deviations = self.is_wrong - self.chances(counts)
        by_row = deviations.sum(axis=1) ** 2 - np.sum(deviations**2, axis=1)
        mean = counts @ by_row / counts.sum()
        if self.tally.group_of is None:
            squares = counts @ (by_row - mean) ** 2
        else:
            squares = np.sum(np.bincount(self.tally.group_of, counts * (by_row - mean)) ** 2)
        return float(mean), float(squares / counts.sum() ** 2)


def are_correlated(calibrations: Sequence[Misreadings]) -> bool:
    """Whether wrong readings surely come together more often than by chance."""
    total, variance = np.sum([x.total_covariance() for x in calibrations], axis=0)
    return bool(total > _SURE_SIGMAS * np.sqrt(variance))


@dataclass(frozen=True)
class Crosstalk:
    """What is left of the readout errors once those of each qubit alone are corrected."""

    pair_factors: np.ndarray
    """By these the mean product of each two spins is then too large. The diagonal is 1."""

    @classmethod
    def of(
        cls, calibrations: Sequence[Misreadings], counts: Sequence[np.ndarray], flips: np.ndarray
    ) -> Crosstalk:
        """The mean of what all 0 and all 1 show. ``flips`` are the chances from these counts."""
        joint_flips = np.array(list(map(Misreadings.joint_chances, calibrations, counts)))
        covariances = np.mean(joint_flips - outer(flips), axis=0)
        contrasts = (1 - flips.sum(axis=0)).clip(_LEAST_FACTOR)
        factors = 1 + 4 * covariances / outer(contrasts)
        np.fill_diagonal(factors, 1)
        return cls(factors.clip(_LEAST_FACTOR))

    def product_factors(self, qubits: Sequence[int]) -> np.ndarray:
        """The same for each subset of these qubits, with the first as the highest bit."""
        factors = np.ones(1)
        for place, qubit in enumerate(qubits):
            with_earlier = np.ones(1)
            for earlier in qubits[:place]:
                with_earlier = np.kron(with_earlier, [1, self.pair_factors[earlier, qubit]])
            factors = np.column_stack([factors, factors * with_earlier]).ravel()
        return factors

    def undone(self, table: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
        """Its inverse, on a table of these qubits' outcomes in that same order."""
        # It takes chances to the means of products of spins; and back, up to a factor.
        walsh_transform = [TO_PRODUCTS] * len(qubits)
        products = on_each_qubit(walsh_transform, table) / self.product_factors(qubits)
        return on_each_qubit(walsh_transform, products).reshape(table.shape) / table.size


def misread_again(
    tally: Tally, calibrations: Sequence[Misreadings], times: int, rng: np.random.Generator
) -> Tally:
    """The shots, each with the wrong bits of so many random shots of the calibration on top.

    A 0 and a 1 have different chances to be misread, so some flips are dropped and others added.
    """
    is_wrong = np.vstack([x.is_wrong for x in calibrations]).astype(bool)
    counts = np.concatenate([x.tally.counts for x in calibrations])
    chances = np.array([x.chances(x.tally.counts) for x in calibrations])
    pooled = counts @ is_wrong / counts.sum()
    # Both are [value, qubit]: the chance of a flip where the drawn shot is wrong, and elsewhere.
    if_wrong = np.minimum(chances / pooled.clip(1e-12), 1)
    if_right = (chances - pooled).clip(0) / (1 - pooled)
    shots = tally.one_by_one()
    bits = shots.bits
    for _ in range(times):
        drawn = is_wrong[rng.choice(len(counts), len(bits), p=counts / counts.sum())]
        for qubit, values in enumerate(bits.T):
            chance = np.where(drawn[:, qubit], if_wrong[values, qubit], if_right[values, qubit])
            values ^= rng.random(len(bits)) < chance
    return shots.with_bits(bits)
