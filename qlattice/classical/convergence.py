"""An observable that hardly changed has no spread to take an error from, and has not converged."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qlattice.classical.statistics import UNSEEN_EVENTS, Estimate
from qlattice.geometry.topology import inner_slices

LEAST_EVENTS = 10
# The share of samples whose geometry was met just once estimates the chance of all that were never
# met (Good, 1953). Past this, what they would add to the entropy cannot be told.
MOST_UNSEEN_CHANCE = 0.05
TOO_MANY_GEOMETRIES = "many geometries were met just once, so it is too low"
_OF_LENGTHS = ("forks", "volume_profile", "slice_length", "length_", "profile_", "loop_")
_OF_VERTICES = ("curvature", "coordination")


def is_constant(
    name: object, slices: int, topology: str, fixed_lengths: bool, fixed_volume: bool = False
) -> bool:
    """Whether the ensemble leaves a built-in observable only one value."""
    if not isinstance(name, str):
        return False
    if name.startswith(_OF_VERTICES):
        return not inner_slices(slices, topology)
    if name.startswith(_OF_LENGTHS):
        is_trivial = slices == 1 and (fixed_volume or name == "slice_length_variance")
        return fixed_lengths or is_trivial or (fixed_volume and name == "forks")
    return False


def _caveat(name: object, events: np.ndarray) -> str:
    """The tails of a histogram are always rare, so only a profile is judged entry by entry."""
    least = int(events.min() if name == "volume_profile" else events.max(initial=0))
    if least >= LEAST_EVENTS or not events.size:
        return ""
    return f"it left its usual value only {least} times" if least else "it never changed"


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return abs(first - second) > 1e-12 * (abs(first) + abs(second))


def rarity_caveat(name: object, values: np.ndarray, counts: np.ndarray) -> str:
    """For independent shots: ``values`` and ``counts`` are by geometry."""
    return _caveat(name, np.tensordot(abs(counts), _differ(values, values[counts.argmax()]), 1))


def _events(series: np.ndarray) -> np.ndarray:
    """For chains, as [chain, sample, ...]. One event is a change and its way back."""
    changes = _differ(series[:, 1:], series[:, :-1]).sum(axis=(0, 1))
    return np.asarray((changes + 1) // 2)


def judged_by_movement(name: object, estimate: Estimate, series: np.ndarray) -> Estimate:
    """With a caveat, if the chains hardly moved in this observable."""
    return replace(estimate, caveat=estimate.caveat or _caveat(name, _events(series)))


def stuck_caveat(slice_lengths: np.ndarray) -> str:
    """Chains whose lengths are stuck still move in other ways, but not through their ensemble."""
    return "the slice lengths are stuck" if _events(slice_lengths).max() < LEAST_EVENTS else ""


def with_unseen_events(name: object, error: np.ndarray, samples: float) -> np.ndarray:
    """A table counts as converged by its commonest entry, so the others need a least error."""
    if np.ndim(error) == 0 or name == "volume_profile":
        return error
    return np.maximum(error, UNSEEN_EVENTS / samples)


def entropy_caveat(counts: np.ndarray) -> str:
    """Why shots with these counts, by geometry, give no entropy; or nothing if they do."""
    return TOO_MANY_GEOMETRIES if np.sum(counts == 1) > MOST_UNSEEN_CHANCE * counts.sum() else ""


def entropy_shortfall(counts: np.ndarray) -> float:
    """About how far the entropy of these counts lies below that of their distribution.

    The first part is Miller's (1955), for the geometries seen. The second is for the rest.
    """
    shots = counts.sum()
    return float((np.count_nonzero(counts) - 1) / (2 * shots) + np.sum(counts == 1) / shots)
