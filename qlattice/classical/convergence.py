"""An observable that hardly changed has no spread to take an error from, and has not converged."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qlattice.classical.observables import Observable
from qlattice.classical.statistics import UNSEEN_EVENTS, Estimate

LEAST_EVENTS = 10
"""With fewer, the spread of the samples is itself uncertain by more than a third."""
TOO_MANY_GEOMETRIES = "many geometries were met just once, so it is too low"
# Relative. Sums of one geometry's curvatures differ by rounding, if taken in another order.
_ROUNDING = 1e-12


def _caveat(observable: Observable, events: np.ndarray) -> str:
    """``events`` has, for each component, how often it left its usual value."""
    if not events.size:
        return ""
    count = int(events.max() if observable.has_rare_entries else events.min())
    if count >= LEAST_EVENTS:
        return ""
    return f"it left its usual value only {count} times" if count else "it never changed"


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return abs(first - second) > _ROUNDING * (abs(first) + abs(second))


def rarity_caveat(observable: Observable, values: np.ndarray, counts: np.ndarray) -> str:
    """For independent shots: ``values`` and ``counts`` are by geometry."""
    is_unusual = _differ(values, values[counts.argmax()])
    return _caveat(observable, np.tensordot(abs(counts), is_unusual, 1))


def _events(series: np.ndarray) -> np.ndarray:
    """For chains, as [chain, sample, ...]. One event is a change and its way back."""
    changes = _differ(series[:, 1:], series[:, :-1]).sum(axis=(0, 1))
    return np.asarray((changes + 1) // 2)


def judged_by_movement(observable: Observable, estimate: Estimate, series: np.ndarray) -> Estimate:
    """With a caveat, if the chains hardly moved in this observable."""
    return replace(estimate, caveat=estimate.caveat or _caveat(observable, _events(series)))


def stuck_caveat(slice_lengths: np.ndarray) -> str:
    """Chains whose lengths are stuck still move in other ways, but not through their ensemble."""
    return "the slice lengths are stuck" if _events(slice_lengths).max() < LEAST_EVENTS else ""


def with_unseen_events(observable: Observable, error: np.ndarray, samples: float) -> np.ndarray:
    """A table counts as converged by its commonest entry, so the others need a least error."""
    if np.ndim(error) == 0 or not observable.has_rare_entries:
        return error
    return np.maximum(error, UNSEEN_EVENTS / samples)
