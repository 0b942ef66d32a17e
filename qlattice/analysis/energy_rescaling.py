"""Rescale a sum of few-qubit terms, such as the energy, that several circuits measure."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qlattice.analysis.broken_chains import unbroken_chances
from qlattice.analysis.flip_clusters import (
    FLIPS_ON_A_LATTICE,
    circuit_factors,
    circuit_shares,
    factors_of_products,
)
from qlattice.analysis.own_bias import Allowance, Rescaled, shrinking_where_errors_fall
from qlattice.analysis.spin_means import LEAST_FACTOR, Echoed
from qlattice.analysis.spins import LEAST_MEAN
from qlattice.classical.statistics import Estimate
from qlattice.model.settings import LocalTerm

# It was set on about 100 simulated circuits of 4 to 8 qubits.
FOR_A_SUM = Allowance(0.15, 0.04)


def _weights_of_products(term: LocalTerm) -> np.ndarray:
    """The term as a sum of the products of spins in each subset of its qubits."""
    weights = term.values
    for _ in term.qubits:
        weights = np.tensordot(weights, [[0.5, 0.5], [0.5, -0.5]], (0, 0))
    return np.ravel(weights)


def _circuit_factors(
    terms: Sequence[LocalTerm], shots: Echoed, of_the_echo: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """[draw, subset], as the echo's factors for the products of these terms are."""
    of_spins = shots.echo.moments(rng)[0].as_factors(shots.power)
    shares = circuit_shares(of_spins, FLIPS_ON_A_LATTICE)
    ends = np.cumsum([2 ** len(term.qubits) for term in terms])
    by_term = zip(terms, np.hsplit(of_the_echo, ends[:-1]))
    return np.hstack([factors_of_products(x, shares[list(term.qubits)]) for term, x in by_term])


def _share_emptied(shots: Echoed, rng: np.random.Generator) -> float:
    """Of the sites, by broken chains. They have no energy, so that share of it is in doubt."""
    columns = shots.preparation.chained_sites
    if not columns:
        return 0.0
    of_the_echo = shots.echo.moments(rng)[0].as_factors(shots.power)
    factors = circuit_factors(of_the_echo, FLIPS_ON_A_LATTICE)
    return 1 - unbroken_chances(factors, shots.gates, columns).mean()


def rescale_sum(parts: Sequence[tuple[Sequence[LocalTerm], Echoed]]) -> Estimate | None:
    """A sum of terms, of which each circuit measures some; None if too little signal is left."""
    rng = np.random.default_rng(0)
    parts = [(terms, shots) for terms, shots in parts if terms]
    by_term = [_weights_of_products(term) for terms, _ in parts for term in terms]
    weights = np.concatenate(by_term)
    of_echoes = [x.echo.products(terms, rng).clip(LEAST_MEAN) ** x.power for terms, x in parts]
    # The first subset of a term is the empty one, which cannot shrink.
    sizes = sum(abs(x[1:]).sum() for x in by_term)
    if abs(weights) @ (1 - np.hstack(of_echoes)[0]) > (1 - LEAST_FACTOR) * sizes:
        return None
    factors = np.hstack([_circuit_factors(*part, x, rng) for part, x in zip(parts, of_echoes)])
    shrinking = shrinking_where_errors_fall(factors[0], abs(weights))
    _, first = parts[0]
    means = {1: np.hstack([shots.own.products(terms, rng) for terms, shots in parts])}
    for scale in first.folds_left(shrinking):
        means[scale] = np.hstack([shots.folds[scale].products(x, rng) for x, shots in parts])
    draws = {scale: x / factors**scale @ weights for scale, x in means.items()}
    correction = draws[1][0] - means[1][0] @ weights
    bias = FOR_A_SUM.bias(correction, abs(weights) @ (1 - factors[0]))
    bias = np.hypot(bias, _share_emptied(first, rng) * draws[1][0])
    return Rescaled(draws, correction, bias, shrinking).estimate(first.own.count)
