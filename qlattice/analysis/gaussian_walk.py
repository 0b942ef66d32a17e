"""A Gaussian walk with the moments of a ring's walk, as a guide to its span."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qlattice.analysis.spins import Spins

# Each span is found from the same random numbers, so their noise mostly cancels in a difference.
_SAMPLES = 4000


@dataclass(frozen=True)
class GaussianWalk:
    """Its heights are measured from their average."""

    means: np.ndarray
    covariances: np.ndarray

    @classmethod
    def of(cls, steps: Spins) -> GaussianWalk:
        """With the moments of these steps, and tilted until it closes."""
        size = len(steps.singles)
        heights = np.cumsum(np.eye(size) - 1 / size, axis=0)
        heights -= heights.mean(axis=0)
        return cls(heights @ steps.singles, heights @ steps.covariances() @ heights.T)

    @classmethod
    def combined(cls, weights: np.ndarray, walks: Sequence[GaussianWalk]) -> GaussianWalk:
        """With the weighted sums of their means, and of their covariances."""
        means = weights @ [walk.means for walk in walks]
        return cls(means, np.tensordot(weights, [walk.covariances for walk in walks], 1))

    def span(self) -> float:
        """The mean of its largest height less its smallest."""
        variances, waves = np.linalg.eigh(self.covariances)
        # Extrapolation can leave a wave with a negative variance.
        root = waves * np.sqrt(variances.clip(0)) @ waves.T
        wiggles = np.random.default_rng(0).standard_normal((_SAMPLES, len(root))) @ root
        return float(np.ptp(self.means + wiggles, axis=1).mean())
