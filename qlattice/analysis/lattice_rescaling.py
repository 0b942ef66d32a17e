"""Rescale the spins of a fork lattice, which has no sum rule to help the echo."""

from __future__ import annotations

import numpy as np

from qlattice.analysis.flip_clusters import FLIPS_ON_A_LATTICE, circuit_factors
from qlattice.analysis.spins import Spins, outer

# The echo is a perfect guide only for a spin that stays as it began. For one that has moved, these
# shares of its pattern, of its mean loss and of its covariances are taken back.
# They were set on 558 simulated quenches of 6 to 9 qubits.
_PATTERN_LOST = 0.66
_MEAN_LOSS_LOST = 0.12
_SPREADING_LOST = 0.08
# As a share of the pattern.
_DOUBT_IN_THE_PATTERN = 0.15
# A covariance may as well have seen this share of the errors of its own two spins.
_DOUBTED_SHARE_OF_ERRORS = 0.6
# As a share of the errors that flip both spins of a pair.
_DOUBT_IN_SHARED_FLIPS = 0.5
# The echo has only the first half of the gates, so the calibration helps to place the losses.
_PLACED_BY_THE_CALIBRATION = 0.5


def _as_exposed(singles: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Factors with the same product, dealt out by the errors in each spin's light cone."""
    return np.exp(np.log(singles).sum() * exposure / exposure.sum())


def factors_of_any_state(factors: Spins, exposure: np.ndarray) -> Spins:
    """The circuit's factors, from the echo's. Only the pattern of ``exposure`` is used."""
    own = circuit_factors(factors, FLIPS_ON_A_LATTICE)
    shifts = (_as_exposed(own.singles, exposure) / own.singles) ** _PLACED_BY_THE_CALIBRATION
    return Spins(own.singles * shifts, own.pairs * outer(shifts))


def divided(noisy: Spins, factors: Spins) -> Spins:
    """The moments without noise, if each spin and each pair has shrunk by its factor."""
    return Spins(noisy.singles / factors.singles, noisy.pairs / factors.pairs)


def doubted_divisions(noisy: Spins, factors: Spins, exposure: np.ndarray) -> list[Spins]:
    """With errors just where the calibration has them, and with fewer that flip two spins."""
    usual = divided(noisy, factors)
    covariances = usual.pairs - outer(usual.singles)
    singles = noisy.singles / _as_exposed(factors.singles, exposure)
    less_shared = (factors.pairs / outer(factors.singles)) ** _DOUBT_IN_SHARED_FLIPS
    return [
        Spins(singles, outer(singles) + covariances),
        Spins(usual.singles, usual.pairs * less_shared),
    ]


def _pattern(factors: Spins, start: np.ndarray) -> np.ndarray:
    """An error also keeps the echo from bringing the forks back, so its spins shrink unevenly."""
    return start * (factors.singles.mean() - factors.singles)


def _rescaled_singles(noisy: Spins, factors: Spins, start: np.ndarray) -> np.ndarray:
    """A spin's ``motion`` is 0 while it is as it began, and 1 once it has forgotten that."""
    mean = factors.singles.mean()
    pattern = _pattern(factors, start)
    if_still = (noisy.singles + pattern) / mean
    motion = np.clip(1 - start * noisy.singles / factors.singles, 0, 1)
    of_echo = factors.covariances()
    spreading = of_echo.sum(axis=1) - of_echo.diagonal()
    lost = _PATTERN_LOST * pattern + _MEAN_LOSS_LOST * start * (1 - mean)
    lost += _SPREADING_LOST * spreading * if_still
    return if_still - motion * lost / mean


def lattice_from_one_array(noisy: Spins, factors: Spins, start: np.ndarray) -> Spins:
    """The moments without noise, of a quench that begins with the spins ``start``."""
    singles = _rescaled_singles(noisy, factors, start)
    # Errors that spread add covariances of their own, and the echo has only those.
    added = (factors.pairs - outer(factors.singles)) * outer(singles)
    covariances = noisy.pairs - outer(noisy.singles) - added
    # The gates keep making covariances, so these see about half the errors of their two spins.
    return Spins(singles, outer(singles) + covariances / factors.singles.mean())


def doubted_arrays(noisy: Spins, factors: Spins, start: np.ndarray) -> list[Spins]:
    """With more of the pattern, and with covariances that shrank more, and each by its own spins.

    The second matters where the variance of a slice's length is small because its covariances
    cancel those of single sites, as when one fork hops along it.
    """
    usual = lattice_from_one_array(noisy, factors, start)
    mean = factors.singles.mean()
    covariances = usual.pairs - outer(usual.singles)
    singles = usual.singles + _DOUBT_IN_THE_PATTERN * _pattern(factors, start) / mean
    by_own_spins = covariances * mean / outer(factors.singles) ** _DOUBTED_SHARE_OF_ERRORS
    return [
        Spins(singles, outer(singles) + covariances),
        Spins(usual.singles, outer(usual.singles) + by_own_spins),
    ]
