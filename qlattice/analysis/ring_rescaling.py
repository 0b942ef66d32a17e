"""Rescale the spins of a ring, with the help of its fixed number of ones.

No one factor serves all pairs. Flipped bits shrink them all alike, but errors of phase only hinder
the motion of the ones, and that shows at short distances alone. So neighbours, which give `peaks`,
are rescaled apart from the long waves, which give `time_variance`.

The shares here were set on 177 simulated quenches of 48 to 100 qubits, from flat and rough starts.
"""

from __future__ import annotations

import numpy as np

from qlattice.analysis.spins import LEAST_MEAN, Spins, outer

# Long waves shrink by a factor between that of the number of ones and that of the echo's own.
_ECHO_SHARE_OF_LONG_WAVES = 0.3
# A gate's error can flip both of its qubits. Where they are alike, that changes the number of ones
# by more than two lone flips would, so the number overstates the noise by this share.
_OVERSTATED = 0.2
# The standard error in the logarithm of that factor, as a share of it.
_DOUBT_FROM_ONE_WORD = 0.08
_DOUBT_FROM_A_SUPERPOSITION = 0.15
# A single spin shrinks by a factor between the echo's and that of the number of ones.
_RULE_SHARE_OF_SINGLES = 1 / 8
# What the echo's spins lose beyond its long waves is due to errors of phase. The covariance of
# neighbours loses this share of it.
_PHASE_SHARE_OF_NEIGHBOURS = 0.45
# Those errors also slow the spreading of covariances. For each e-fold of shrinking, neighbours keep
# these shares of the covariances that have reached two and three places away.
_HELD_BACK = {2: 0.22, 3: -0.11}
# With less variance in a spin, the sum rule for the covariances is mostly noise.
_LEAST_VARIANCE = 0.05


def _mean_at(pairs: np.ndarray, distance: int) -> float:
    return float(np.roll(pairs, distance, 0).diagonal().mean())


def _are_apart(size: int, distance: int) -> np.ndarray:
    ahead = np.roll(np.eye(size, dtype=bool), distance, 0)
    return ahead | ahead.T


def _factor_from_the_ones(noisy: Spins) -> float:
    """Their number has no variance without noise, so that shows how much a pair has shrunk."""
    return max(1 - noisy.covariances().sum() / len(noisy.singles), LEAST_MEAN)


def _factor_of_long_waves(factors: Spins, start: np.ndarray) -> float:
    """For a pair, from how much of the start's walk the echo brings back."""
    walk = np.cumsum(start)
    returned = factors.singles * start
    returned_walk = np.cumsum(returned - returned.mean())
    return max(np.cov(walk, returned_walk)[0, 1] / np.var(walk, ddof=1), LEAST_MEAN) ** 2


def _neighbours(noisy: Spins, factors: Spins, by_ones: float, of_long_waves: float) -> np.ndarray:
    """All pairs, of which only those of neighbours are right."""
    singles = noisy.singles / factors.singles
    size = len(singles)
    shrunk = noisy.beyond_their_spins(factors)
    variances = size - singles @ singles
    by_rule = by_ones
    if variances > _LEAST_VARIANCE * size:
        # With half the bits set, the means of all pairs add up to 0.
        by_rule = max(-shrunk.sum() / (variances + singles.sum() ** 2), LEAST_MEAN)
    covariances = shrunk / by_rule
    by_echo = factors.singles.mean() ** 2
    held_back = sum(share * _mean_at(covariances, far) for far, share in _HELD_BACK.items())
    return (
        outer(singles) * (by_echo / by_ones) ** _RULE_SHARE_OF_SINGLES
        + covariances * (of_long_waves / by_echo) ** _PHASE_SHARE_OF_NEIGHBOURS
        + np.log(by_ones) * held_back
    )


def rescaled_ring(noisy: Spins, factors: Spins, start: np.ndarray | None) -> Spins:
    """``start`` has the spins that it begins with, if it begins in one word."""
    if start is None:
        # Undoing a superposition spreads each error over many qubits, so its echo overstates them.
        factors = _toward_the_echo(noisy, factors, 0)
    return _rescaled(noisy, factors, start, 0)


def doubted_rings(noisy: Spins, factors: Spins, start: np.ndarray | None) -> list[Spins]:
    """Other answers, each with one assumption off by its standard error."""
    if start is not None:
        return [_rescaled(noisy, factors, start, _DOUBT_FROM_ONE_WORD)]
    return [
        _rescaled(noisy, _toward_the_echo(noisy, factors, 0), None, _DOUBT_FROM_A_SUPERPOSITION),
        # Errors in making a superposition can keep the number of ones, and only the echo sees them.
        _rescaled(noisy, _toward_the_echo(noisy, factors, 0.5), None, 0),
    ]


def _toward_the_echo(noisy: Spins, factors: Spins, share: float) -> Spins:
    """Factors between that from the number of ones, and the echo's."""
    rest = _factor_from_the_ones(noisy) ** (1 - share)
    return Spins(np.sqrt(rest) * factors.singles**share, rest * factors.pairs**share)


def _rescaled(noisy: Spins, factors: Spins, start: np.ndarray | None, excess: float) -> Spins:
    """``excess`` is a share by which long waves are taken to have shrunk further."""
    size = len(noisy.singles)
    by_ones = _factor_from_the_ones(noisy)
    if start is None:
        of_long_waves = by_ones
        alike = _mean_at(noisy.pairs, 1) / by_ones
    else:
        of_long_waves = _factor_of_long_waves(factors, start)
        alike = _mean_at(outer(start), 1)
    factor = (of_long_waves / by_ones) ** _ECHO_SHARE_OF_LONG_WAVES
    factor *= by_ones ** (1 - _OVERSTATED * alike + excess)

    near = _neighbours(noisy, factors, by_ones, of_long_waves)
    pairs = np.where(_are_apart(size, 1), near, noisy.pairs / factor)
    np.fill_diagonal(pairs, 1)
    # What these add up to beyond 0 was made by errors, and lies at short distances.
    are_next_but_one = _are_apart(size, 2) & ~np.eye(size, dtype=bool)
    pairs[are_next_but_one] -= pairs.sum() / max(1, are_next_but_one.sum())
    return Spins(noisy.singles / np.sqrt(factor), pairs)
