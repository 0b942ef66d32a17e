"""A ring's shots by *sector*, which holds those whose number of ones is off by the same amount.

Sector 0 is the valid words. Most errors leave it, so the step from one sector to the next shows
what one more error does to an observable. Each value is *centred*: it is taken less the mean of all
outcomes in its sector, which is where noise takes it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qlattice.analysis.mitigation import MAX_DENSE_QUBITS
from qlattice.analysis.spin_means import Measured
from qlattice.analysis.spins import Spins
from qlattice.classical.statistics import Estimate
from qlattice.geometry.encoding import Encoding
from qlattice.geometry.packing import pack_indices, unpack_bits

OBSERVABLES_OF_SECTORS = ("peaks", "time_variance")

_SECTORS = 3
# A sector with fewer shots shows mostly their noise, so its step is scaled down.
_LEAST_SHOTS_IN_A_SECTOR = 20
# With fewer shots that are valid, or that the echo brings back, the errors cannot be counted.
_LEAST_SHOTS = 10


@dataclass(frozen=True)
class Sectors:
    """One circuit's first three, corrected for the readout. Its means are for each draw."""

    shares: np.ndarray
    """[draw, sector]: of all shots."""
    sums: Mapping[str, np.ndarray]
    """By observable, [draw, sector]: the share multiplied by the centred mean."""
    shots: float

    @property
    def valid_share(self) -> np.ndarray:
        """It is at least that of one shot, whatever the readout's correction does."""
        return self.shares[:, 0].clip(1 / self.shots)

    def valid_mean(self, name: str) -> np.ndarray:
        """The centred mean of the valid shots."""
        return self.sums[name][:, 0] / self.valid_share

    def fall(self, name: str, shares_of_steps: tuple[float, ...]) -> np.ndarray:
        """By how much one more error lowers the mean, if it takes these shares of the steps."""
        mean = self.valid_mean(name)
        least_share = _LEAST_SHOTS_IN_A_SECTOR / self.shots
        total = np.zeros_like(mean)
        for sector, share_of_step in enumerate(shares_of_steps, start=1):
            share = self.shares[:, sector]
            step = (share * mean - self.sums[name][:, sector]) / share.clip(least_share)
            total += share_of_step * step
            mean = mean - step
        return total


@dataclass(frozen=True)
class Errors:
    """The mean numbers of errors in a shot of a circuit, for each draw."""

    seen: np.ndarray
    """Those that leave the valid words."""
    hidden: np.ndarray


@dataclass(frozen=True)
class Corrected:
    """One observable, after some steps between sectors were taken back."""

    draws: np.ndarray
    doubts: list[float]
    """Each is one standard error."""

    def estimate(self, shots: float) -> Estimate:
        """Its bar holds the shot noise and all the doubts."""
        error = np.linalg.norm([self.draws[1:].std(ddof=1), *self.doubts])
        return Estimate(self.draws[0], error, effective_samples=shots)


def are_too_few(share: float, shots: float) -> bool:
    """Whether this share of so many shots is too small to count errors by."""
    return share * shots < _LEAST_SHOTS


def counted_errors(own: Sectors, returned: np.ndarray, echo_shots: float, power: float) -> Errors:
    """``returned`` is the share of the echo's shots that read all 0, for each draw."""
    seen = -np.log(own.valid_share)
    total = -power * np.log(returned.clip(1 / echo_shots))
    return Errors(seen, (total - seen).clip(0))


def _of_equal_pairs(encoding: Encoding, pair: float) -> dict[str, np.ndarray]:
    size = encoding.num_qubits
    return Spins(np.zeros(size), np.full((size, size), pair)).values(encoding, ())


def _mean_pair(size: int, excess: int) -> float:
    """Of two spins, over all outcomes that have so many ones more than a word."""
    return (4 * excess**2 - size) / (size * (size - 1))


def means_of_all_words(encoding: Encoding) -> dict[str, np.ndarray]:
    """What the values of sector 0 are centred by."""
    return _of_equal_pairs(encoding, _mean_pair(encoding.num_qubits, 0))


class Outcomes:
    """All the outcomes of a small ring, with qubit 0 as the lowest bit."""

    def __init__(self, encoding: Encoding) -> None:
        size = encoding.num_qubits
        bits = unpack_bits(pack_indices(np.arange(2**size)), size)
        self.sectors = abs(bits.sum(axis=1, dtype=int) - size // 2)
        values = encoding.values_of_any_shot(bits)
        self.centred = {name: self._centred(values[name]) for name in OBSERVABLES_OF_SECTORS}

    def _centred(self, values: np.ndarray) -> np.ndarray:
        means = np.bincount(self.sectors, values) / np.bincount(self.sectors)
        return values - means[self.sectors]

    def by_sector(self, chances: np.ndarray, shots: float) -> Sectors:
        """``chances`` is [draw, outcome]."""
        is_in = 1.0 * (self.sectors[:, None] == np.arange(_SECTORS))
        sums = {name: chances @ (x[:, None] * is_in) for name, x in self.centred.items()}
        return Sectors(chances @ is_in, sums, shots)


def _from_pairs(encoding: Encoding, shots: Measured, rng: np.random.Generator) -> Sectors:
    """Both observables are a constant and a sum over pairs, and centring drops the constant."""
    size = encoding.num_qubits
    excesses = range(1 - _SECTORS, _SECTORS)
    chances, pairs = shots.pairs_by_ones([size // 2 + excess for excess in excesses], rng)
    constants = _of_equal_pairs(encoding, 0)
    shares = np.zeros((len(chances), _SECTORS))
    sums = {name: np.zeros_like(shares) for name in OBSERVABLES_OF_SECTORS}
    for draw, place in np.ndindex(chances.shape):
        excess = excesses[place]
        centred = pairs[draw, place] - chances[draw, place] * _mean_pair(size, excess)
        values = Spins(np.zeros(size), centred).values(encoding, ())
        shares[draw, abs(excess)] += chances[draw, place]
        for name in sums:
            sums[name][draw, abs(excess)] += values[name] - constants[name]
    return Sectors(shares, sums, shots.count)


def sectors_of(encoding: Encoding, shots: Measured, rng: np.random.Generator) -> Sectors:
    """For a ring of any width. Only a small one is corrected for readout crosstalk too."""
    if encoding.num_qubits > MAX_DENSE_QUBITS:
        return _from_pairs(encoding, shots, rng)
    return Outcomes(encoding).by_sector(shots.distributions(rng), shots.count)


def returned_share(echo: Measured, rng: np.random.Generator) -> np.ndarray:
    """Of the shots that read all 0, for each draw. It is corrected as ``sectors_of`` is."""
    if echo.tally.width > MAX_DENSE_QUBITS:
        return echo.all_zeros(rng)
    return echo.distributions(rng)[:, 0]
