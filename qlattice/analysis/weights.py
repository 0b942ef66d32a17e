"""The weight that brings a shot to a named measure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qlattice.classical.geometry_observables import GeometryValues
from qlattice.classical.recorders import CURVATURE_SQUARED
from qlattice.geometry.encoding import DecodedShots


@dataclass(frozen=True)
class Weighting:
    """A shot's weight is the encoding's for this measure, times exp(−β Σ (6 − c)² / c)."""

    measure: str
    max_forks: int | None
    beta: float

    def without_beta(self, decoded: DecodedShots) -> np.ndarray:
        """For each geometry. Past ``max_forks`` it is 0."""
        weights = 1.0 * (decoded.forks <= (self.max_forks or np.inf))
        inside = np.flatnonzero(weights)
        weights[inside] /= decoded.encoding.overcounts(self.measure, decoded, inside)
        return weights

    def bending(self, values: GeometryValues) -> np.ndarray:
        """β Σ (6 − c)² / c, for each geometry."""
        if not self.beta:
            return np.zeros(len(values.decoded.examples))
        return self.beta * values.record(CURVATURE_SQUARED)
