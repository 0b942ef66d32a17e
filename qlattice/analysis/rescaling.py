"""Undo noise by dividing each product of spins by the factor by which the echo's has shrunk.

A spin is Z = 1 − 2n. Pauli errors pull the mean of any product of spins toward 0. In the echo all
such means should be 1, so it shows by how much. This is the renormalisation of arXiv:2401.08044,
adapted to each encoding and kind of start. It uses all shots, valid or not. Small rings are handed
to ``sector_rescaling``, superposed ones to ``superposed_rescaling``, and the energy has
``energy_rescaling``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qlattice.analysis.lattice_rescaling import doubted_arrays, lattice_from_one_array
from qlattice.analysis.own_bias import FEW_QUBITS, Allowance, Rescaled, shrinking_where_errors_fall
from qlattice.analysis.ring_rescaling import doubted_words, ring_from_one_word
from qlattice.analysis.sector_rescaling import is_a_small_ring, rescale_by_sectors
from qlattice.analysis.spin_means import LEAST_FACTOR, Echoed
from qlattice.analysis.spins import SPINS, Spins
from qlattice.analysis.state_rescaling import AnyLatticeState, factors_of_any_state
from qlattice.analysis.superposed_rescaling import is_a_superposed_ring, rescale_a_superposition
from qlattice.classical.observables import OBSERVABLES
from qlattice.classical.statistics import Estimate
from qlattice.geometry.encoding import Encoding

FROM_ONE_WORD = Allowance(0.06, 0.01)
# On the fork lattice an error makes a fork that then splits, which is more than a shrinking.
FROM_ANY_STATE = Allowance(0.25, 0.13)
FOR_SPREADS_FROM_ANY_STATE = Allowance(0.25, 0.05)
FROM_ONE_ARRAY = Allowance(0.15, 0.07)
# Variances and correlations of the slice lengths need so many times the allowance of the volume.
_SPREADS_ARE_WORSE = 1.5


@dataclass(frozen=True)
class _Method:
    """Its first two functions take the noisy moments and the echo's factors."""

    rescaled: Callable[[Spins, Spins], Spins]
    allowance: Allowance
    doubted: Callable[[Spins, Spins], list[Spins]]
    """Other answers, whose distances from the first go into its bar."""
    shrinking: Callable[[Spins], float] = lambda factors: factors.singles.mean()
    """The factor that it gives to a typical spin."""
    adapted: Callable[[Spins], Spins] = lambda factors: factors
    """What it first makes of the echo's factors. Its other functions are given these."""
    for_spreads: Allowance | None = None
    """If variances and correlations of the slice lengths have an allowance of their own."""


def _shrinking_on_a_lattice(factors: Spins) -> float:
    """Its errors stay near where they fall, while those of a ring move about with the ones."""
    return shrinking_where_errors_fall(factors.singles)


def _of_any_lattice_state(slice_qubits: np.ndarray, shots: Echoed, factors: Spins) -> _Method:
    adapted = partial(factors_of_any_state, exposure=shots.error_pattern)
    state = AnyLatticeState(slice_qubits, shots, adapted(factors))
    return _Method(
        state.rescaled,
        FROM_ANY_STATE,
        state.doubted,
        _shrinking_on_a_lattice,
        adapted=adapted,
        for_spreads=FOR_SPREADS_FROM_ANY_STATE,
    )


def _method_for(
    encoding: Encoding, start_bits: str | None, shots: Echoed, factors: Spins
) -> _Method:
    rows = encoding.slice_qubits
    if not start_bits:
        assert rows is not None
        return _of_any_lattice_state(rows, shots, factors)
    start = SPINS[[int(bit) for bit in reversed(start_bits)]]
    if rows is None:
        doubted = partial(doubted_words, start=start)
        return _Method(partial(ring_from_one_word, start=start), FROM_ONE_WORD, doubted)
    rescaled = partial(lattice_from_one_array, start=start, slice_qubits=rows)
    doubted = partial(doubted_arrays, start=start, slice_qubits=rows)
    return _Method(rescaled, FROM_ONE_ARRAY, doubted, _shrinking_on_a_lattice)


def uses_valid_shots(encoding: Encoding, start_bits: str | None) -> bool:
    """Whether it is the valid shots that are rescaled, and not all shots."""
    return is_a_superposed_ring(encoding, start_bits) or is_a_small_ring(encoding)


def rescale(
    encoding: Encoding, names: Sequence[str], shots: Echoed, start_bits: str | None = None
) -> dict[str, Estimate] | None:
    """Those observables that can be rescaled, if any; None if too little signal is left.

    ``start_bits`` is the array or the word from which a quench starts, if it is a single one.
    """
    rng = np.random.default_rng(0)
    if is_a_superposed_ring(encoding, start_bits):
        return rescale_a_superposition(encoding, shots, rng)
    echoes = shots.echo.moments(rng)
    factors = echoes[0].as_factors(shots.power)
    if factors.singles.mean() ** 2 < LEAST_FACTOR or factors.singles.min() < LEAST_FACTOR / 2:
        return None
    if start_bits and is_a_small_ring(encoding):
        return rescale_by_sectors(encoding, shots, start_bits, rng)
    method = _method_for(encoding, start_bits, shots, factors)
    factors = method.adapted(factors)
    values = partial(Spins.values, encoding=encoding, names=names)
    moments = {1: shots.own.moments(rng)}
    noisy = moments[1][0]
    shrinking = method.shrinking(factors)
    moments |= {scale: shots.folds[scale].moments(rng) for scale in shots.folds_left(shrinking)}
    draws = {
        scale: [
            values(method.rescaled(drawn, method.adapted(echo.as_factors(scale * shots.power))))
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
        is_a_spread = OBSERVABLES[name].is_a_spread_of_lengths
        allowance = method.for_spreads if is_a_spread and method.for_spreads else method.allowance
        bias = allowance.bias(correction, reach[name])
        for other in others:
            bias = np.hypot(bias, other[name] - after[name])
        by_scale = {scale: np.array([x[name] for x in found]) for scale, found in draws.items()}
        if is_a_spread:
            rescaled = Rescaled(by_scale, correction, _SPREADS_ARE_WORSE * bias, shrinking**2)
        else:
            rescaled = Rescaled(by_scale, correction, bias, shrinking)
        estimates[name] = rescaled.estimate(shots.own.count)
    return _with_lengths_that_add_up(estimates)


def _with_lengths_that_add_up(estimates: dict[str, Estimate]) -> dict[str, Estimate]:
    """Each number weighs the folds in its own way. The least sure lengths make up for that."""
    if not {"forks", "volume_profile"} <= estimates.keys():
        return estimates
    profile = estimates["volume_profile"]
    variances = np.square(profile.error)
    lacking = estimates["forks"].mean - np.sum(profile.mean)
    lengths = profile.mean + lacking * variances / variances.sum()
    return estimates | {"volume_profile": replace(profile, mean=lengths)}


def _reach(
    state: Spins, factors: Spins, values: Callable[[Spins], Mapping[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """Each spin is moved, and its covariance with the next. Far pairs shrink the whole value.

    Errors that spread can correlate any two slices, so in a table the largest entry counts for all.
    """
    singles = state.singles + 1 - factors.singles
    next_pairs = np.eye(len(singles), k=1) + np.eye(len(singles), k=-1)
    with_pairs = Spins(state.singles, state.pairs + next_pairs * (1 - factors.pairs))
    usual = values(state)
    lost = (1 - np.mean(factors.singles) ** 2) * max(1, FEW_QUBITS / len(singles))
    by_pairs = {
        name: np.maximum(abs(x - usual[name]), lost * abs(usual[name]).max(initial=0))
        for name, x in values(with_pairs).items()
    }
    is_linear = {name: OBSERVABLES[name].of_profile is not None for name in usual}
    return {
        name: abs(x - usual[name]) if is_linear[name] else by_pairs[name]
        for name, x in values(state.with_singles(singles)).items()
    }
