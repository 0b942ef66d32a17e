"""Undo noise by dividing each product of spins by the factor by which the echo's has shrunk.

A spin is Z = 1 − 2n. Pauli errors pull the mean of any product of spins toward 0. In the echo all
such means should be 1, so it shows by how much. This is the renormalisation of arXiv:2401.08044,
but that the mean spins and their covariances are rescaled apart. It uses all shots, valid or not.
Small rings are handed to ``sector_rescaling``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qlattice.analysis.lattice_rescaling import doubted_arrays, lattice_from_one_array, spin_by_spin
from qlattice.analysis.own_bias import FEW_QUBITS, Allowance, Rescaled, shrinking_where_errors_fall
from qlattice.analysis.ring_rescaling import (
    doubted_superpositions,
    doubted_words,
    factor_from_the_ones,
    ring_from_a_superposition,
    ring_from_one_word,
)
from qlattice.analysis.sector_rescaling import is_a_small_ring, rescale_by_sectors
from qlattice.analysis.spin_means import LEAST_FACTOR, Echoed
from qlattice.analysis.spins import LEAST_MEAN, SPINS, Spins, outer
from qlattice.classical.observables import OBSERVABLES
from qlattice.classical.statistics import Estimate
from qlattice.geometry.encoding import Encoding
from qlattice.model.settings import LocalTerm

FROM_ONE_WORD = Allowance(0.06, 0.01)
FROM_A_SUPERPOSED_RING = Allowance(0.15, 0.015)
# On the fork lattice an error makes a fork that then splits, which is more than a shrinking.
BY_THE_ECHO_ALONE = Allowance(0.4, 0.05)
FROM_ONE_ARRAY = Allowance(0.15, 0.07)
# Variances and correlations of the slice lengths need so many times the allowance of the volume.
_SPREADS_ARE_WORSE = 1.5


@dataclass(frozen=True)
class _Method:
    """Its functions take the noisy moments and the echo's factors."""

    rescaled: Callable[[Spins, Spins], Spins]
    allowance: Allowance
    doubted: Callable[[Spins, Spins], list[Spins]] = lambda noisy, factors: []
    """Other answers, whose distances from the first go into its bar."""
    shrinking: Callable[[Spins, Spins], float] = lambda noisy, factors: factors.singles.mean()
    """The factor that it gives to a typical spin."""


_OF_A_SUPERPOSED_RING = _Method(
    ring_from_a_superposition,
    FROM_A_SUPERPOSED_RING,
    doubted_superpositions,
    shrinking=lambda noisy, factors: np.sqrt(factor_from_the_ones(noisy)),
)


def _on_a_lattice(rescaled: Callable[[Spins, Spins], Spins], allowance: Allowance) -> _Method:
    """Its errors stay near where they fall, while those of a ring move about with the ones."""
    return _Method(
        rescaled,
        allowance,
        shrinking=lambda noisy, factors: shrinking_where_errors_fall(factors.singles),
    )


def _method_for(encoding: Encoding, start_bits: str | None) -> _Method:
    is_ring = encoding.ones is not None
    if not start_bits and is_ring:
        return _OF_A_SUPERPOSED_RING
    if not start_bits:
        return _on_a_lattice(spin_by_spin, BY_THE_ECHO_ALONE)
    start = SPINS[[int(bit) for bit in reversed(start_bits)]]
    if is_ring:
        doubted = partial(doubted_words, start=start)
        return _Method(partial(ring_from_one_word, start=start), FROM_ONE_WORD, doubted)
    method = _on_a_lattice(partial(lattice_from_one_array, start=start), FROM_ONE_ARRAY)
    return replace(method, doubted=partial(doubted_arrays, start=start))


def _factors(echo: Spins, power: float) -> Spins:
    return Spins(echo.singles.clip(LEAST_MEAN) ** power, echo.pairs.clip(LEAST_MEAN) ** power)


def _is_a_spread_of_lengths(name: str) -> bool:
    """Whether it is made of the fork lattice's covariances, which shrink twice as fast as spins."""
    return OBSERVABLES[name].of_moments is not None and OBSERVABLES[name].of_profile is None


def _estimate(rescaled: Rescaled, shots: Echoed) -> Estimate:
    mean, error = rescaled.mean_and_error()
    return Estimate(mean[()], error[()], effective_samples=float(shots.own.tally.counts.sum()))


def rescale(
    encoding: Encoding, names: Sequence[str], shots: Echoed, start_bits: str | None = None
) -> dict[str, Estimate] | None:
    """Those observables that can be rescaled; None if too little signal is left.

    ``start_bits`` is the array or the word from which a quench starts, if it is a single one.
    """
    rng = np.random.default_rng(0)
    echoes = shots.echo.moments(rng)
    factors = _factors(echoes[0], shots.power)
    if factors.singles.mean() ** 2 < LEAST_FACTOR or factors.singles.min() < LEAST_FACTOR / 2:
        return None
    if is_a_small_ring(encoding, start_bits):
        return rescale_by_sectors(encoding, shots, start_bits, rng)
    method = _method_for(encoding, start_bits)
    values = partial(Spins.values, encoding=encoding, names=names)
    moments = {1: shots.own.moments(rng)}
    noisy = moments[1][0]
    shrinking = method.shrinking(noisy, factors)
    moments |= {scale: shots.folds[scale].moments(rng) for scale in shots.folds_left(shrinking)}
    draws = {
        scale: [
            values(method.rescaled(drawn, _factors(echo, scale * shots.power)))
            for drawn, echo in zip(moments[scale], echoes)
        ]
        for scale in moments
    }

    before = values(noisy)
    after = draws[1][0]
    reach = _reach(method.rescaled(noisy, factors), factors, values)
    others = list(map(values, method.doubted(noisy, factors)))
    estimates = {}
    for name in before:
        correction = after[name] - before[name]
        bias = method.allowance.bias(correction, reach[name])
        for other in others:
            bias = np.hypot(bias, other[name] - after[name])
        by_scale = {scale: np.array([x[name] for x in found]) for scale, found in draws.items()}
        if _is_a_spread_of_lengths(name):
            rescaled = Rescaled(by_scale, correction, _SPREADS_ARE_WORSE * bias, shrinking**2)
        else:
            rescaled = Rescaled(by_scale, correction, bias, shrinking)
        estimates[name] = _estimate(rescaled, shots)
    return estimates


def _reach(
    state: Spins, factors: Spins, values: Callable[[Spins], Mapping[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """Each spin is moved, and its covariance with the next. Far pairs shrink the whole value.

    Errors that spread can correlate any two slices, so in a table the largest entry counts for all.
    """
    singles = state.singles + 1 - factors.singles
    next_pairs = np.eye(len(singles), k=1) + np.eye(len(singles), k=-1)
    covariances = state.pairs - outer(state.singles)
    with_pairs = Spins(state.singles, state.pairs + next_pairs * (1 - factors.pairs))
    with_singles = Spins(singles, covariances + outer(singles))
    usual = values(state)
    lost = (1 - np.mean(factors.singles) ** 2) * max(1, FEW_QUBITS / len(singles))
    by_pairs = {
        name: np.maximum(abs(x - usual[name]), lost * abs(usual[name]).max(initial=0))
        for name, x in values(with_pairs).items()
    }
    is_linear = {name: OBSERVABLES[name].of_profile is not None for name in usual}
    return {
        name: abs(x - usual[name]) if is_linear[name] else by_pairs[name]
        for name, x in values(with_singles).items()
    }


def _weights_of_products(term: LocalTerm) -> np.ndarray:
    """The term as a sum of the products of spins in each subset of its qubits."""
    weights = term.values
    for _ in term.qubits:
        weights = np.tensordot(weights, [[0.5, 0.5], [0.5, -0.5]], (0, 0))
    return np.ravel(weights)


def rescale_sum(parts: Sequence[tuple[Sequence[LocalTerm], Echoed]]) -> Estimate | None:
    """A sum of terms, of which each circuit measures some; None if too little signal is left."""
    rng = np.random.default_rng(0)
    parts = [(terms, shots) for terms, shots in parts if terms]
    by_term = [_weights_of_products(term) for terms, _ in parts for term in terms]
    weights = np.concatenate(by_term)
    factors = np.hstack(
        [shots.echo.products(terms, rng).clip(LEAST_MEAN) ** shots.power for terms, shots in parts]
    )
    reach = abs(weights) @ (1 - factors[0])
    # The first subset of a term is the empty one, which cannot shrink.
    sizes = sum(abs(x[1:]).sum() for x in by_term)
    if reach > (1 - LEAST_FACTOR) * sizes:
        return None
    shrinking = shrinking_where_errors_fall(factors[0], abs(weights))
    _, first = parts[0]
    means = {1: np.hstack([shots.own.products(terms, rng) for terms, shots in parts])}
    for scale in first.folds_left(shrinking):
        means[scale] = np.hstack([shots.folds[scale].products(x, rng) for x, shots in parts])
    draws = {scale: x / factors**scale @ weights for scale, x in means.items()}
    correction = draws[1][0] - means[1][0] @ weights
    bias = BY_THE_ECHO_ALONE.bias(correction, reach)
    return _estimate(Rescaled(draws, correction, bias, shrinking), first)
