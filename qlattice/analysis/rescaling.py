"""Undo noise by dividing each product of spins by the factor by which the echo's has shrunk.

A spin is Z = 1 − 2n. Pauli errors pull the mean of any product of spins toward 0. In the echo all
such means should be 1, so it shows by how much. This is the renormalisation of arXiv:2401.08044,
but that the mean spins and their covariances are rescaled apart. It uses all shots, valid or not.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qlattice.analysis.mitigation import Readout
from qlattice.analysis.tally import DRAWS, Tally
from qlattice.classical.observables import OBSERVABLES
from qlattice.classical.statistics import Estimate
from qlattice.geometry.encoding import Encoding
from qlattice.model.settings import LocalTerm

LEAST_FACTOR = 0.1
"""If a typical product that is needed has shrunk by more, no number is given."""
# Shots that were not twirled are dealt into this many batches, which are drawn anew for the errors.
_BATCHES = 64
# Two constants for rings, set on 45 simulated quenches of 48 to 100 qubits.
# A single spin shrinks by a factor between the echo's and that of the number of ones.
_RULE_SHARE_OF_SINGLES = 1 / 3
# Errors of phase slow the spreading of covariances. For each e-fold of shrinking, neighbours keep
# this share of the covariance that has reached the next but one.
_HELD_BACK = 0.15
# With less variance in a spin, the sum rule is mostly noise.
_LEAST_VARIANCE = 0.05
# On fewer qubits one error reaches all of them, and pairs at all distances are off alike.
_SMALL_RING_QUBITS = 24
# On the fork lattice the echo is a perfect guide only while the forks stay where they began. As
# they move away, these shares of its pattern and of its shrinking no longer apply to the circuit.
# Both were set on 114 simulated quenches of 6 to 9 qubits.
_PATTERN_LOST = 0.5
_SHRINKING_LOST = 0.25
_TINY = 1e-3
_SPINS = np.array([1.0, -1.0])


@dataclass(frozen=True)
class Allowance:
    """For the method's own bias. The shares were set on simulated noise."""

    of_the_correction: float
    of_the_reach: float
    """Corrections can cancel. The reach is the change if each spin were off by its shrinking."""


WITH_A_SUM_RULE = Allowance(0.15, 0.02)
# On the fork lattice an error makes a fork that then splits, which is more than a shrinking.
BY_THE_ECHO_ALONE = Allowance(0.4, 0.05)
FROM_ONE_ARRAY = Allowance(0.15, 0.07)


@dataclass(frozen=True)
class Measured:
    """The shots of a circuit or of its echo."""

    tally: Tally
    readout: Readout | None

    def in_batches(self, rng: np.random.Generator) -> list[np.ndarray]:
        """The bits of each batch. Batches are independent of each other."""
        shots = self.tally.one_by_one()
        numbers = shots.group_of
        if numbers is None:
            numbers = rng.permutation(len(shots.counts))
        batches = numbers % _BATCHES
        bits = shots.bits
        return [bits[batches == batch] for batch in np.unique(batches)]

    def inverses(self, rng: np.random.Generator) -> np.ndarray:
        """[draw, qubit, true bit, read bit]. The first is from the calibration as it was."""
        if not self.readout:
            return np.broadcast_to(np.eye(2), (1 + DRAWS, self.tally.width, 2, 2))
        drawn = (self.readout.resampled(rng) for _ in range(DRAWS))
        return np.array([readout.inverses() for readout in (self.readout, *drawn)])


def _batch_weights(batches: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """[draw, batch], by which sums over batches become means. The first draw has each once."""
    count = len(batches)
    times = np.vstack([np.ones(count), rng.multinomial(count, np.full(count, 1 / count), DRAWS)])
    return times / (times @ [len(bits) for bits in batches])[:, None]


def _moments(measured: Measured, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """⟨Z_i⟩ and ⟨Z_i Z_j⟩ for each draw, corrected for the readout."""
    rng = np.random.default_rng(seed)
    batches = measured.in_batches(rng)
    weights = _batch_weights(batches, rng)
    spins = [1 - 2 * bits.astype(np.float32) for bits in batches]
    singles = weights @ [x.sum(axis=0) for x in spins]
    pairs = np.tensordot(weights, [x.T @ x for x in spins], 1)
    # A circuit and its echo share one calibration, and so its draws.
    if_read_0, if_read_1 = np.moveaxis(_SPINS @ measured.inverses(np.random.default_rng(0)), -1, 0)
    offsets = (if_read_0 + if_read_1) / 2
    slopes = (if_read_0 - if_read_1) / 2
    covariances = (pairs - _outer(singles)) * _outer(slopes)
    singles = offsets + slopes * singles
    return singles, covariances + _outer(singles)


def _outer(singles: np.ndarray) -> np.ndarray:
    return singles[..., :, None] * singles[..., None, :]


@dataclass(frozen=True)
class Spins:
    """The first two moments of the spins. It is a ``LocalState``."""

    singles: np.ndarray
    pairs: np.ndarray
    """Its diagonal means nothing."""

    def occupations(self) -> np.ndarray:
        """The chance that each qubit reads 1."""
        return (1 - self.singles) / 2

    def pair_sum(self, weights: np.ndarray) -> float:
        """Σ_(i<j) weights[i, j] ⟨Z_i Z_j⟩."""
        return float(np.triu(weights * self.pairs, 1).sum())

    def values(self, encoding: Encoding, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Of those observables that are sums over single qubits and pairs."""
        rows = encoding.slice_qubits
        if rows is None:
            return encoding.state_values(self, names)
        pairs = self.pairs.copy()
        np.fill_diagonal(pairs, 1)
        covariance = (pairs - _outer(self.singles))[rows][..., rows].sum(axis=(1, 3)) / 4
        profile = self.occupations()[rows].sum(axis=1)
        formulas = {name: OBSERVABLES[name].of_moments for name in names}
        return {
            name: np.asarray(formula(profile, covariance, encoding.topology))
            for name, formula in formulas.items()
            if formula
        }


def _rescaled(noisy: Spins, factors: Spins, ones: int | None) -> Spins:
    singles = noisy.singles / factors.singles
    # What is left of a pair beyond the product of its spins is their covariance, shrunk.
    shrunk = noisy.pairs - factors.pairs * _outer(singles)
    np.fill_diagonal(shrunk, 0)
    size = len(singles)
    if ones is not None and size - singles @ singles > _LEAST_VARIANCE * size:
        return _by_the_sum_rule(singles, shrunk, factors, ones)
    by_pair = np.sqrt(factors.pairs * _outer(factors.singles))
    return Spins(singles, _outer(singles) + shrunk / by_pair)


def _by_the_sum_rule(singles: np.ndarray, shrunk: np.ndarray, factors: Spins, ones: int) -> Spins:
    """With no noise a ring's number of ones is fixed, and that fixes the sum of its covariances."""
    size = len(singles)
    variances = size - singles @ singles
    unshrunk = (size - 2 * ones) ** 2 - singles.sum() ** 2 - variances
    by_rule = np.clip(shrunk.sum() / unshrunk, _TINY, None)
    covariances = shrunk / by_rule
    are_neighbours = np.roll(np.eye(size), 1, 0) + np.roll(np.eye(size), -1, 0) > 0
    next_but_one = np.roll(covariances, 2, 0).diagonal().mean()
    covariances += are_neighbours * _HELD_BACK * np.log(by_rule) * next_but_one
    singles = singles * (factors.singles.mean() / np.sqrt(by_rule)) ** _RULE_SHARE_OF_SINGLES
    return Spins(singles, _outer(singles) + covariances)


def _rescaled_after_motion(noisy: Spins, factors: Spins, start: np.ndarray) -> Spins:
    """For a quench of the fork lattice that begins with the spins ``start``.

    ``motion`` is 0 while they are as they began, and 1 once they have forgotten it.
    """
    mean = factors.singles.mean()
    # An error also keeps the echo from bringing the forks back, so its spins shrink unevenly.
    pattern = start * (mean - factors.singles)
    motion = np.clip(1 - np.mean(start * (noisy.singles + pattern)) / mean, 0, 1)
    singles = noisy.singles + (1 - _PATTERN_LOST * motion) * pattern
    singles /= mean ** (1 - _SHRINKING_LOST * motion)
    # Errors that spread add covariances of their own, and the echo has only those.
    added = (factors.pairs - _outer(factors.singles)) * _outer(singles)
    covariances = noisy.pairs - _outer(noisy.singles) - added
    # The gates keep making covariances, so these see about half the errors of their two spins.
    return Spins(singles, _outer(singles) + covariances / mean)


def _estimate(
    draws: np.ndarray, noisy: np.ndarray, reach: np.ndarray, allowance: Allowance, own: Measured
) -> Estimate:
    parts = [
        draws[1:].std(axis=0, ddof=1),
        allowance.of_the_correction * (draws[0] - noisy),
        allowance.of_the_reach * reach,
    ]
    shots = float(own.tally.counts.sum())
    return Estimate(draws[0], np.linalg.norm(parts, axis=0), effective_samples=shots)


def rescale(
    encoding: Encoding,
    names: Sequence[str],
    own: Measured,
    echo: Measured,
    power: float,
    start_bits: str | None = None,
) -> dict[str, Estimate] | None:
    """Those observables that can be rescaled; None if too little signal is left.

    ``power`` is the errors of the circuit over those of its echo. ``start_bits`` is the array from
    which a quench of the fork lattice starts, if it is one.
    """
    noisy = list(map(Spins, *_moments(own, 1)))
    factors = list(map(Spins, *(x.clip(_TINY) ** power for x in _moments(echo, 2))))
    shrinking = factors[0].singles
    if np.mean(shrinking) ** 2 < LEAST_FACTOR or shrinking.min() < LEAST_FACTOR / 2:
        return None
    if start_bits:
        start = _SPINS[[int(bit) for bit in reversed(start_bits)]]
        states = [_rescaled_after_motion(*pair, start) for pair in zip(noisy, factors)]
        allowance = FROM_ONE_ARRAY
    else:
        states = [_rescaled(*pair, encoding.ones) for pair in zip(noisy, factors)]
        allowance = BY_THE_ECHO_ALONE if encoding.ones is None else WITH_A_SUM_RULE
    draws = [state.values(encoding, names) for state in states]
    before = noisy[0].values(encoding, names)
    reach = _reach(states[0], factors[0], lambda state: state.values(encoding, names))
    return {
        name: _estimate(
            np.array([x[name] for x in draws]), before[name], reach[name], allowance, own
        )
        for name in before
    }


def _reach(
    state: Spins, factors: Spins, values: Callable[[Spins], Mapping[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """Each spin is moved, and its covariance with the next. Far pairs shrink the whole value.

    Errors that spread can correlate any two slices, so in a table the largest entry counts for all.
    """
    singles = state.singles + 1 - factors.singles
    next_pairs = np.eye(len(singles), k=1) + np.eye(len(singles), k=-1)
    covariances = state.pairs - _outer(state.singles)
    with_pairs = Spins(state.singles, state.pairs + next_pairs * (1 - factors.pairs))
    with_singles = Spins(singles, covariances + _outer(singles))
    usual = values(state)
    lost = (1 - np.mean(factors.singles) ** 2) * max(1, _SMALL_RING_QUBITS / len(singles))
    by_pairs = {
        name: np.maximum(abs(x - usual[name]), lost * abs(usual[name]).max(initial=0))
        for name, x in values(with_pairs).items()
    }
    is_linear = {name: OBSERVABLES[name].of_profile is not None for name in usual}
    return {
        name: abs(x - usual[name]) if is_linear[name] else by_pairs[name]
        for name, x in values(with_singles).items()
    }


def _products(measured: Measured, terms: Sequence[LocalTerm], seed: int) -> list[np.ndarray]:
    """For each term, [draw, subset of its qubits]: the mean product of those spins."""
    rng = np.random.default_rng(seed)
    batches = measured.in_batches(rng)
    weights = _batch_weights(batches, rng)
    bits = np.concatenate(batches)
    batch_of = np.repeat(np.arange(len(batches)), list(map(len, batches)))
    # [draw, qubit, in the subset or not, read bit]
    as_spins = np.array([[1.0, 1.0], _SPINS]) @ measured.inverses(np.random.default_rng(0))
    found = []
    for term in terms:
        size = term.values.size
        outcomes = bits[:, list(term.qubits)] @ (1 << np.arange(len(term.qubits)))[::-1]
        counts = np.bincount(batch_of * size + outcomes, minlength=len(batches) * size)
        means = weights @ counts.reshape(-1, size)
        for place, qubit in enumerate(term.qubits):
            means = as_spins[:, qubit, None] @ means.reshape(len(weights), 2**place, 2, -1)
        found.append(means.reshape(len(weights), size))
    return found


def rescale_sum(
    parts: Sequence[tuple[Sequence[LocalTerm], Measured, Measured, float]],
) -> Estimate | None:
    """A sum of terms, of which each circuit measures some; None if too little signal is left.

    Each part has its terms, the shots of the circuit and of its echo, and the ``power``.
    """
    draws = np.zeros(1 + DRAWS)
    before = 0.0
    reach = 0.0
    sizes = 0.0
    for number, (terms, own, echo, power) in enumerate(parts):
        measured = _products(own, terms, 2 * number)
        echoed = _products(echo, terms, 2 * number + 1)
        for term, means, factors in zip(terms, measured, echoed):
            weights = term.values
            for _ in term.qubits:
                weights = np.tensordot(weights, [[0.5, 0.5], [0.5, -0.5]], (0, 0))
            weights = np.ravel(weights)
            factors = factors.clip(_TINY) ** power
            draws += means / factors @ weights
            before += means[0] @ weights
            reach += abs(weights) @ (1 - factors[0])
            sizes += abs(weights[1:]).sum()
    if reach > (1 - LEAST_FACTOR) * sizes:
        return None
    return _estimate(draws, np.array(before), np.array(reach), BY_THE_ECHO_ALONE, own)
