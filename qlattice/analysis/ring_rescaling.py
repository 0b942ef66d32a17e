"""Rescale the spins of a ring that starts in one word, with the help of its fixed number of ones.

No one factor serves all pairs. Flipped bits shrink them all alike, but errors of phase only hinder
the motion of the ones, and that shows at short distances alone. So neighbours, which give `peaks`,
are rescaled apart from the long waves, which give `time_variance`.

The fitted shares here were set on about 900 simulated quenches of 12 to 96 qubits, with 1 to 60
steps and times up to 40. A tenth had rigidity, and another tenth added errors of phase.
"""

from __future__ import annotations

import math

import numpy as np

from qlattice.analysis.flip_clusters import FLIPS_ON_A_RING, circuit_factors, shared_losses
from qlattice.analysis.spins import LEAST_MEAN, Spins, outer

# A gate's error can flip both of its qubits. Where they are alike, that changes the number of ones
# by more than two lone flips would, so the number overstates the noise by these shares.
_OVERSTATED_FOR_LONG_WAVES = 0.2
_OVERSTATED_FOR_NEIGHBOURS = 0.09
# Spins lose more than the number of ones shows. A long wave feels the first share of that excess,
# and a single spin the second.
_EXCESS_OF_LONG_WAVES = 0.2
_EXCESS_OF_SINGLES = 0.64
# The covariance of neighbours shrinks by a factor between the sum rule's and the number of ones'.
_RULE_SHARE_OF_COVARIANCES = 0.75
# Errors move about with the ones, so a spin feels only these shares of the noise of its own place.
_LOCAL_SHARE_OF_SINGLES = 0.8
_LOCAL_SHARE_OF_COVARIANCES = 0.5
# What the echo's spins lose beyond its long waves is due to errors of phase. The covariance of
# neighbours loses this share of it.
_PHASE_SHARE_OF_NEIGHBOURS = 0.12
# A start with hardly any long waves can give any ratio, so it is kept within this factor of 1.
_MOST_HINDRANCE = math.e
# Those errors also slow the spreading of covariances. For each e-fold of shrinking, neighbours keep
# these shares of the covariances that have reached two and three places away.
_HELD_BACK = {2: 0.23, 3: -0.08}
# With less variance in a spin, the sum rule for the covariances is mostly noise.
_LEAST_VARIANCE = 0.05
# The standard error in the logarithm of the factor from the number of ones, as a share of it.
_DOUBT_IN_THE_FACTOR = 0.07
# The standard error in pairs that are two places apart, for each e-fold of shrinking.
_MISPLACED = 0.07
# The standard errors in how far noise mixes a ring, for each e-fold of the echo's excess.
_MIXED_OF_THE_STATE = 0.25
_MIXED_OF_THE_START = 0.12
# As a share of what the echo's errors would change if they fell on all bonds alike.
_DOUBT_IN_THE_BONDS = 1.0


def _at(pairs: np.ndarray, distance: int) -> np.ndarray:
    return np.roll(pairs, distance, 0).diagonal()


def _mean_at(pairs: np.ndarray, distance: int) -> float:
    return float(_at(pairs, distance).mean())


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
    walk = np.cumsum(start)
    returned = factors.singles * start
    returned_walk = np.cumsum(returned - returned.mean())
    of_the_walk = max(np.cov(walk, returned_walk)[0, 1] / np.var(walk, ddof=1), LEAST_MEAN)
    ratio = (of_the_walk / factors.singles.mean()) ** 2
    return np.clip(ratio, 1 / _MOST_HINDRANCE, _MOST_HINDRANCE)


def _factor_from_the_rule(shrunk: np.ndarray, singles: np.ndarray, by_ones: float) -> float:
    """That of the covariances. With half the bits set, the means of all pairs add up to 0."""
    variances = len(singles) - singles @ singles
    if variances <= _LEAST_VARIANCE * len(singles):
        return by_ones
    # In deep noise the sum can even change its sign, so the factor is kept near that of all pairs.
    return max(-shrunk.sum() / (variances + singles.sum() ** 2), by_ones**2)


def _excess(factors: Spins, by_ones: float) -> float:
    """By how many e-folds a pair shrinks beyond what the number of ones shows."""
    return np.log(by_ones) - 2 * np.log(factors.singles).mean()


def _neighbours(noisy: Spins, own: Spins, hindrance: float, by_ones: float) -> np.ndarray:
    """All pairs, of which only those of neighbours are right. ``own`` are the circuit's factors."""
    unevenness = _unevenness(own)
    shrunk = noisy.beyond_their_spins(own)
    by_rule = _factor_from_the_rule(shrunk, noisy.singles / own.singles, by_ones)
    covariances = shrunk / (by_ones * (by_rule / by_ones) ** _RULE_SHARE_OF_COVARIANCES)
    covariances *= hindrance**_PHASE_SHARE_OF_NEIGHBOURS
    covariances /= outer(unevenness) ** _LOCAL_SHARE_OF_COVARIANCES

    of_a_pair = by_ones * np.exp(-_EXCESS_OF_SINGLES * _excess(own, by_ones))
    singles = noisy.singles / (np.sqrt(of_a_pair) * unevenness**_LOCAL_SHARE_OF_SINGLES)

    pairs = outer(singles) + covariances
    alike = np.clip(_mean_at(pairs, 1), -1, 1)
    pairs *= by_ones ** (_OVERSTATED_FOR_NEIGHBOURS * alike)
    held_back = sum(share * _mean_at(covariances, far) for far, share in _HELD_BACK.items())
    return pairs + np.log(by_ones) * held_back


def _long_waves(
    noisy: Spins, own: Spins, start: np.ndarray, by_ones: float, parted: float
) -> Spins:
    """A flip changes a long wave by the spin that it finds at its own place.

    In the first half of the circuit that is the spin of the start, so half of what a place loses
    beyond the common factor is added back. In the second half the spins are more like their last
    values, which shrink by half of the unevenness. ``parted`` is what a pair loses in the echo to
    errors whose two flips have moved apart, and so no longer fall on spins that are alike.
    """
    excess = _excess(own, by_ones)
    loss = -np.log(by_ones)
    overstated = _OVERSTATED_FOR_LONG_WAVES * _mean_at(outer(start), 1) * (loss - excess - parted)
    common = np.exp(-(loss - overstated + _EXCESS_OF_LONG_WAVES * excess) / 2)
    lost_early = start * (common - own.singles) / 2
    by_place = common * np.sqrt(_unevenness(own))
    singles = (noisy.singles + lost_early) / by_place
    return Spins(singles, outer(singles) + noisy.covariances() / outer(by_place))


def _rescaled(noisy: Spins, factors: Spins, start: np.ndarray, by_ones: float) -> Spins:
    size = len(start)
    own = circuit_factors(factors, FLIPS_ON_A_RING)
    parted = 2 * _mean_at(shared_losses(factors), 2)
    far = _long_waves(noisy, own, start, by_ones, parted)
    near = _neighbours(noisy, own, _hindrance(factors, start), by_ones)
    pairs = np.where(_are_apart(size, 1), near, far.pairs)
    np.fill_diagonal(pairs, 1)
    # What these add up to beyond 0 was made by errors, and lies at short distances.
    are_next_but_one = _are_apart(size, 2)
    pairs[are_next_but_one] -= pairs.sum() / are_next_but_one.sum()
    return Spins(far.singles, pairs)


def _misplaced(state: Spins, noisy: Spins) -> Spins:
    """As if some of what errors made lay three places apart, and not two."""
    size = len(state.singles)
    two_apart = _are_apart(size, 2)
    three_apart = _are_apart(size, 3)
    moved = three_apart * (two_apart.sum() / three_apart.sum()) - two_apart
    change = _MISPLACED * np.log(factor_from_the_ones(noisy))
    return Spins(state.singles, state.pairs + change * moved)


def _beyond_all_words(pairs: np.ndarray) -> np.ndarray:
    """Less their mean over all words."""
    return pairs + 1 / (len(pairs) - 1)


def _less_mixed(state: Spins, start: np.ndarray, excess: float) -> list[Spins]:
    """Errors that keep the number of ones mix the state with all words, more so at long times.

    That takes away some of the state itself. Little of it may be left to see, so the start stands
    in for what was lost. ``excess`` is that of the echo's own factors.
    """
    changes = [
        _MIXED_OF_THE_STATE * _beyond_all_words(state.pairs),
        _MIXED_OF_THE_START * _beyond_all_words(outer(start)),
    ]
    return [Spins(state.singles, state.pairs + max(excess, 0) * change) for change in changes]


def _on_other_bonds(state: Spins, factors: Spins) -> Spins:
    """As if errors that flip two neighbours fell on all bonds alike.

    After few steps they are still where they fell, and the echo's last layer is not the circuit's.
    """
    size = len(state.singles)
    by_bond = _at(shared_losses(factors), 1)
    change = np.mean((by_bond - by_bond.mean()) * _at(state.pairs, 1))
    moved = 1.0 * _are_apart(size, 1) - _are_apart(size, 2)
    return Spins(state.singles, state.pairs + _DOUBT_IN_THE_BONDS * change * moved)


def ring_from_one_word(noisy: Spins, factors: Spins, start: np.ndarray) -> Spins:
    """The moments without noise. ``factors`` are the echo's, and ``start`` has the first spins."""
    return _rescaled(noisy, factors, start, factor_from_the_ones(noisy))


def doubted_words(noisy: Spins, factors: Spins, start: np.ndarray) -> list[Spins]:
    """Other answers, each with one assumption off by its standard error."""
    # A device may flip fewer pairs than our simulations do, so that share is in doubt too.
    overstated = _OVERSTATED_FOR_LONG_WAVES * abs(_mean_at(outer(start), 1))
    by_ones = factor_from_the_ones(noisy)
    usual = ring_from_one_word(noisy, factors, start)
    return [
        _rescaled(noisy, factors, start, by_ones ** (1 + _DOUBT_IN_THE_FACTOR + overstated)),
        _misplaced(usual, noisy),
        _on_other_bonds(usual, factors),
        *_less_mixed(usual, start, _excess(factors, by_ones)),
    ]
