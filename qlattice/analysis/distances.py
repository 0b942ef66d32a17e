"""Total variation distances between distributions, beside those that noise alone would give."""

from __future__ import annotations

from typing import Any

import numpy as np

from qlattice.analysis.ensemble import Ensemble
from qlattice.analysis.result import Distance

# Simulated ideal runs, against which a distance is judged.
_NOISE_DRAWS = 400


def measured_distribution(
    ensemble: Ensemble, labels: np.ndarray, size: int, inflation: float
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Of a whole number that each geometry has, with its error; and what one shot adds to each."""
    measured = np.bincount(labels, ensemble.probabilities, size)[:size]
    squared_weights = abs(ensemble.weights) * ensemble.shot_weights
    squares = np.bincount(labels, squared_weights, size)[:size] / ensemble.weights.sum() ** 2
    unseen = np.full(size, 1 / ensemble.effective_shots)
    steps = inflation * np.divide(squares, measured, out=unseen, where=measured > 0)
    variance = steps * abs(measured) * (1 - 2 * measured) + measured**2 * (steps @ abs(measured))
    return {"quantum": measured, "error": np.sqrt(variance.clip(0))}, steps


def total_variation(first: np.ndarray, second: np.ndarray) -> Any:
    """Half the sum of the differences, along the last axis."""
    return abs(first - second).sum(axis=-1) / 2


def distances_of(
    quantum: np.ndarray,
    sampled: np.ndarray,
    exact: np.ndarray | None,
    steps: np.ndarray,
    chain_step: float,
) -> dict[str, Distance]:
    """The distances, beside those of ideal runs. ``steps`` is what one shot adds to each chance."""
    rng = np.random.default_rng(0)
    truth = sampled if exact is None else exact

    def ideal_runs(step: np.ndarray | float) -> np.ndarray:
        draws = step * rng.poisson(truth / step, (_NOISE_DRAWS, len(truth)))
        return draws / draws.sum(axis=1, keepdims=True).clip(1e-300)

    def distance_from(other: np.ndarray, its_ideal_runs: np.ndarray) -> Distance:
        noise = total_variation(ideal_runs(steps), its_ideal_runs)
        return Distance(
            distance=total_variation(quantum, other),
            shot_noise=noise.mean(),
            shot_noise_spread=noise.std(),
        )

    found = {"monte_carlo": distance_from(sampled, ideal_runs(chain_step))}
    if exact is not None:
        found["exact"] = distance_from(exact, exact)
    return found
