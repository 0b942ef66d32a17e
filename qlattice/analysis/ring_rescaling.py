"""Rescale the spins of a ring, with the help of its fixed number of ones.

No one factor serves all pairs. Flipped bits shrink them all alike, but errors of phase only hinder
the motion of the ones, and that shows at short distances alone. So neighbours, which give `peaks`,
are rescaled apart from the long waves, which give `time_variance`.

The fitted shares here were set on 300 simulated quenches of 6 to 100 qubits. A tenth of those had
harsh noise.
"""

from __future__ import annotations

import numpy as np

from qlattice.analysis.own_bias import FEW_QUBITS
from qlattice.analysis.spins import LEAST_MEAN, Spins, outer

# A gate's error can flip both of its qubits. Where they are alike, that changes the number of ones
# by more than two lone flips would, so the number overstates the noise by these shares.
_OVERSTATED_FOR_LONG_WAVES = 1 / 3
_OVERSTATED_FOR_NEIGHBOURS = 0.11
# A single spin shrinks by a factor between the echo's and that of the number of ones.
_RULE_SHARE_OF_SINGLES = 0.4
# Errors move about with the ones, so a spin feels only these shares of the noise of its own place.
_LOCAL_SHARE_OF_SINGLES = 0.75
_LOCAL_SHARE_OF_COVARIANCES = 0.5
# What the echo's spins lose beyond its long waves is due to errors of phase. The covariance of
# neighbours loses this share of it.
_PHASE_SHARE_OF_NEIGHBOURS = 0.3
# Those errors also slow the spreading of covariances. For each e-fold of shrinking, neighbours keep
# these shares of the covariances that have reached two and three places away.
_HELD_BACK = {2: 0.23, 3: -0.09}
# With less variance in a spin, the sum rule for the covariances is mostly noise.
_LEAST_VARIANCE = 0.05
# The standard error in the logarithm of the factor from the number of ones, as a share of it.
_DOUBT_FROM_ONE_WORD = 0.07
_DOUBT_FROM_A_SUPERPOSITION = 0.15
# The standard error in pairs that are two places apart, for each e-fold of shrinking.
_MISPLACED_FROM_ONE_WORD = 0.07
_MISPLACED_FROM_A_SUPERPOSITION = 0.2
# The standard errors in how far noise mixes a small ring. They were set on 110 further rings.
_MIXED_OF_THE_STATE = 0.05
_MIXED_OF_THE_START = 0.25


def _mean_at(pairs: np.ndarray, distance: int) -> float:
    return float(np.roll(pairs, distance, 0).diagonal().mean())


def _are_apart(size: int, distance: int) -> np.ndarray:
    ahead = np.roll(np.eye(size, dtype=bool), distance, 0)
    return ahead | ahead.T


def factor_from_the_ones(noisy: Spins) -> float:
    """Their number has no variance without noise, so that shows how much a pair has shrunk."""
    return max(1 - noisy.covariances().sum() / len(noisy.singles), LEAST_MEAN)


def _unevenness(factors: Spins) -> np.ndarray:
    """Each spin's factor over their mean. Some qubits of a device are far worse than others."""
    return factors.singles / factors.singles.mean()


def _hindrance(factors: Spins, start: np.ndarray) -> float:
    """By how much more the echo shrinks a pair of its spins than the walk of its start."""
    if not start.any():
        return 1.0
    walk = np.cumsum(start)
    returned = factors.singles * start
    returned_walk = np.cumsum(returned - returned.mean())
    of_the_walk = max(np.cov(walk, returned_walk)[0, 1] / np.var(walk, ddof=1), LEAST_MEAN)
    return (of_the_walk / factors.singles.mean()) ** 2


def _factor_from_the_rule(shrunk: np.ndarray, singles: np.ndarray, by_ones: float) -> float:
    """That of the covariances. With half the bits set, the means of all pairs add up to 0."""
    variances = len(singles) - singles @ singles
    if variances <= _LEAST_VARIANCE * len(singles):
        return by_ones
    # In deep noise the sum can even change its sign, so the factor is kept near that of all pairs.
    return max(-shrunk.sum() / (variances + singles.sum() ** 2), by_ones**2)


def _neighbours(noisy: Spins, factors: Spins, start: np.ndarray, by_ones: float) -> np.ndarray:
    """All pairs, of which only those of neighbours are right."""
    unevenness = _unevenness(factors)
    shrunk = noisy.beyond_their_spins(factors)
    covariances = shrunk / _factor_from_the_rule(shrunk, noisy.singles / factors.singles, by_ones)
    covariances *= _hindrance(factors, start) ** _PHASE_SHARE_OF_NEIGHBOURS
    covariances /= outer(unevenness) ** _LOCAL_SHARE_OF_COVARIANCES

    by_echo = factors.singles.mean() ** 2
    of_a_pair = by_echo * (by_ones / by_echo) ** _RULE_SHARE_OF_SINGLES
    singles = noisy.singles / (np.sqrt(of_a_pair) * unevenness**_LOCAL_SHARE_OF_SINGLES)

    pairs = outer(singles) + covariances
    alike = np.clip(_mean_at(pairs, 1), -1, 1)
    pairs *= by_ones ** (_OVERSTATED_FOR_NEIGHBOURS * alike)
    held_back = sum(share * _mean_at(covariances, far) for far, share in _HELD_BACK.items())
    return pairs + np.log(by_ones) * held_back


def _long_waves(noisy: Spins, factors: Spins, start: np.ndarray, by_ones: float) -> Spins:
    """Only flips change a long wave, each by the spin that it finds at its own place.

    The echo runs the first half of the circuit twice. So half of what it loses at each place,
    beyond the common factor, is what that half of the circuit loses there. In the second half the
    spins are more like their last values, which shrink by half of the echo's unevenness.
    """
    alike = _mean_at(outer(start), 1)
    common = np.sqrt(by_ones ** (1 - _OVERSTATED_FOR_LONG_WAVES * alike))
    lost_early = start * (common - factors.singles) / 2
    by_place = common * np.sqrt(_unevenness(factors))
    singles = (noisy.singles + lost_early) / by_place
    return Spins(singles, outer(singles) + noisy.covariances() / outer(by_place))


def _rescaled(noisy: Spins, factors: Spins, start: np.ndarray, by_ones: float) -> Spins:
    size = len(start)
    far = _long_waves(noisy, factors, start, by_ones)
    near = _neighbours(noisy, factors, start, by_ones)
    pairs = np.where(_are_apart(size, 1), near, far.pairs)
    np.fill_diagonal(pairs, 1)
    # What these add up to beyond 0 was made by errors, and lies at short distances.
    are_next_but_one = _are_apart(size, 2)
    pairs[are_next_but_one] -= pairs.sum() / are_next_but_one.sum()
    return Spins(far.singles, pairs)


def _misplaced(state: Spins, noisy: Spins, share: float) -> Spins:
    """As if some of what errors made lay three places apart, and not two."""
    size = len(state.singles)
    two_apart = _are_apart(size, 2)
    three_apart = _are_apart(size, 3)
    moved = three_apart * (two_apart.sum() / three_apart.sum()) - two_apart
    return Spins(state.singles, state.pairs + share * np.log(factor_from_the_ones(noisy)) * moved)


def _less_mixed(state: Spins, factors: Spins, start: np.ndarray) -> list[Spins]:
    """On a small ring, errors that keep the number of ones mix the state with all words.

    That takes away some of the state itself. In deep noise little of it is left to see, so the
    start stands in for what was lost.
    """
    size = len(start)
    smallness = max(0, FEW_QUBITS / size - 1)
    lost = 1 - factors.singles.mean()
    of_all_words = -1 / (size - 1)
    changes = [
        _MIXED_OF_THE_STATE * lost * (state.pairs - of_all_words),
        _MIXED_OF_THE_START * lost**3 * (outer(start) - of_all_words),
    ]
    return [Spins(state.singles, state.pairs + smallness * change) for change in changes]


def ring_from_one_word(noisy: Spins, factors: Spins, start: np.ndarray) -> Spins:
    """The moments without noise. ``factors`` are the echo's, and ``start`` has the first spins."""
    return _rescaled(noisy, factors, start, factor_from_the_ones(noisy))


def doubted_words(noisy: Spins, factors: Spins, start: np.ndarray) -> list[Spins]:
    """Other answers, each with one assumption off by its standard error."""
    # A device may flip fewer pairs than our simulations do, so half of that share is in doubt too.
    overstated = _OVERSTATED_FOR_LONG_WAVES * abs(_mean_at(outer(start), 1))
    by_ones = factor_from_the_ones(noisy) ** (1 + _DOUBT_FROM_ONE_WORD + overstated / 2)
    usual = ring_from_one_word(noisy, factors, start)
    return [
        _rescaled(noisy, factors, start, by_ones),
        _misplaced(usual, noisy, _MISPLACED_FROM_ONE_WORD),
        *_less_mixed(usual, factors, start),
    ]


def ring_from_a_superposition(
    noisy: Spins, factors: Spins, echo_share: float = 0.0, excess: float = 0.0
) -> Spins:
    """By the number of ones alone, since undoing the start spreads each error of the echo.

    ``echo_share`` gives the echo's ``factors`` some weight after all, and ``excess`` is a share by
    which the number of ones is taken to understate the noise.
    """
    by_ones = factor_from_the_ones(noisy) ** (1 + excess)
    rest = by_ones ** (1 - echo_share)
    mixed = Spins(np.sqrt(rest) * factors.singles**echo_share, rest * factors.pairs**echo_share)
    return _rescaled(noisy, mixed, np.zeros(len(noisy.singles)), by_ones)


def doubted_superpositions(noisy: Spins, factors: Spins) -> list[Spins]:
    """Other answers, each with one assumption off by its standard error."""
    usual = ring_from_a_superposition(noisy, factors)
    return [
        _misplaced(usual, noisy, _MISPLACED_FROM_A_SUPERPOSITION),
        ring_from_a_superposition(noisy, factors, excess=_DOUBT_FROM_A_SUPERPOSITION),
        # Errors in making a superposition can keep the number of ones, and only the echo sees them.
        ring_from_a_superposition(noisy, factors, echo_share=0.5),
    ]
