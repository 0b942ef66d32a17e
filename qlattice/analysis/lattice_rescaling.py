"""Rescale a fork lattice that starts from one array. It has no sum rule to help the echo."""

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
# As a share of the errors that flip both spins of a pair.
_DOUBT_IN_SHARED_FLIPS = 0.5
# A fork that an error makes among empty sites goes on to split. This much variance is added to its
# slice for each such fork, if the volume has doubled. It was set on 430 simulated quenches.
_VARIANCE_OF_A_STRAY_FORK = 0.83
DOUBT_IN_STRAY_FORKS = 0.4
"""As a share of that variance."""
# A spin with less than this share of the mean loss is taken to have no gate in the echo.
_LEAST_SHARE_OF_THE_LOSS = 0.1


def divided(noisy: Spins, factors: Spins) -> Spins:
    """The moments without noise, if each spin and each pair has shrunk by its factor."""
    return Spins(noisy.singles / factors.singles, noisy.pairs / factors.pairs)


def with_fewer_shared_flips(state: Spins, factors: Spins) -> Spins:
    """As if fewer errors had flipped two spins than these factors, the circuit's, assume."""
    less_shared = (factors.pairs / outer(factors.singles)) ** _DOUBT_IN_SHARED_FLIPS
    return Spins(state.singles, state.pairs * less_shared)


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


def covariances_of_slices(variances: np.ndarray, slice_qubits: np.ndarray) -> np.ndarray:
    """Those of neighbouring spins by which each site adds this variance to its slice's length."""
    with_the_next = np.zeros((len(variances), len(variances)))
    with_the_next[slice_qubits, np.roll(slice_qubits, -1, axis=1)] = 2 * variances[slice_qubits]
    return with_the_next + with_the_next.T


def made_by_stray_forks(
    singles: np.ndarray, factors: Spins, start: np.ndarray, slice_qubits: np.ndarray
) -> np.ndarray:
    """The covariances that they add. ``start`` has the means of the spins at time 0.

    They multiply as the forks of the start do. The echo gives them too little time to show that.
    """
    growth = max((1 - singles).sum() / max((1 - start).sum(), 1) - 1, 0)
    stray_forks = -np.log(factors.singles) / 2 * singles.clip(0, 1) ** 2
    return covariances_of_slices(_VARIANCE_OF_A_STRAY_FORK * growth * stray_forks, slice_qubits)


def lattice_from_one_array(
    noisy: Spins, factors: Spins, start: np.ndarray, slice_qubits: np.ndarray
) -> Spins:
    """The moments without noise, of a quench that begins with the spins ``start``.

    The start is a guide to single spins only, so the covariances are divided as for any state.
    """
    singles = _rescaled_singles(noisy, factors, start)
    state = divided(noisy, circuit_factors(factors, FLIPS_ON_A_LATTICE)).with_singles(singles)
    return Spins(singles, state.pairs - made_by_stray_forks(singles, factors, start, slice_qubits))


def _missed_by_the_echo(singles: np.ndarray, factors: Spins) -> np.ndarray:
    """What these spins may have lost to gates in the second half of a very shallow circuit."""
    lost = 1 - factors.singles
    is_missed = lost < _LEAST_SHARE_OF_THE_LOSS * lost.mean()
    most_lost = np.minimum(lost.mean(), 1 - abs(singles)).clip(0)
    return is_missed * np.sign(singles) * most_lost


def doubted_arrays(
    noisy: Spins, factors: Spins, start: np.ndarray, slice_qubits: np.ndarray
) -> list[Spins]:
    """Other answers, each with one assumption off by its standard error."""
    usual = lattice_from_one_array(noisy, factors, start, slice_qubits)
    of_stray_forks = made_by_stray_forks(usual.singles, factors, start, slice_qubits)
    more_pattern = _DOUBT_IN_THE_PATTERN * _pattern(factors, start) / factors.singles.mean()
    return [
        usual.with_singles(usual.singles + more_pattern),
        usual.with_singles(usual.singles + _missed_by_the_echo(usual.singles, factors)),
        with_fewer_shared_flips(usual, circuit_factors(factors, FLIPS_ON_A_LATTICE)),
        Spins(usual.singles, usual.pairs - DOUBT_IN_STRAY_FORKS * of_stray_forks),
    ]
