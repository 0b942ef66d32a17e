"""The bias that rescaling leaves: an allowance for it, and its measure where noise was amplified.

An echo feels the circuit's errors, but not its dynamics, so a rescaled value keeps a small bias.
That bias grows from 0 with the noise. The folded circuits of an extrapolation can be rescaled too,
and how their values drift from the circuit's own then shows it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qlattice.classical.statistics import Estimate

FEW_QUBITS = 24
"""On fewer, one error reaches all of them, and pairs at all distances are off alike."""

# The slope of the bias against the noise changes by about this share for each e-fold by which a
# spin shrinks. It was set on about 450 simulated quenches of 6 to 12 qubits.
_BENDING = 0.55
# An allowance errs on the safe side. The bar holds all of it, but the weights expect this share.
_TYPICAL_SHARE = 0.6
# Folds do not amplify every error alike, such as those of waiting. This is the doubt in a fold.
_DOUBT_IN_A_FOLD = 0.03
# Some they do not amplify at all, such as those of the calibration's own gates. So this share of
# the allowance stays in the bar, however precise the folds are.
_UNFOLDED_SHARE = 0.15
_SURE_SIGMAS = 3.0
# It keeps the equations solvable for a value that does not vary at all.
_LEAST_VARIANCE = 1e-24


def shrinking_where_errors_fall(factors: np.ndarray, weights: np.ndarray | float = 1.0) -> float:
    """A mean of the factors in which each counts by its errors.

    In a wide, shallow circuit many qubits have none, and a plain mean would hide the others.
    """
    errors = -np.log(np.minimum(factors, 1))
    total = np.sum(weights * errors)
    return float(np.exp(-np.sum(weights * errors**2) / total)) if total else 1.0


@dataclass(frozen=True)
class Allowance:
    """For the method's own bias. The shares were set on simulated noise."""

    of_the_correction: float
    of_the_reach: float
    """Corrections can cancel. The reach is the change if each spin were off by its shrinking."""

    def bias(self, correction: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
        """Its likely size, as one standard error."""
        return np.hypot(self.of_the_correction * correction, self.of_the_reach * reach)


@dataclass(frozen=True)
class Rescaled:
    """One observable, with all that bears on its bias. It may be a number or an array."""

    draws: Mapping[int, np.ndarray]
    """By rising scale of the noise, from 1: its value, and then that of each new draw."""
    correction: np.ndarray
    """What rescaling added to the circuit's own value."""
    allowed_bias: np.ndarray
    """Of that value, as one standard error."""
    shrinking: float
    """The factor of a typical spin, or of a pair if it needs that, at the circuit's own noise."""

    def mean_and_error(self) -> tuple[np.ndarray, np.ndarray]:
        """The weighted mean over the scales that has the least error, by generalised least squares.

        With one scale that is its value, and the error holds the shot noise and the allowed bias.
        With precise values at several, it is their extrapolation to no noise.
        """
        # [component, scale, draw]
        draws = np.transpose([x.reshape(len(x), -1) for x in self.draws.values()], (2, 0, 1))
        values = draws[..., 0]
        deviations = draws[..., 1:] - draws[..., 1:].mean(axis=-1, keepdims=True)
        of_shots = deviations @ deviations.swapaxes(1, 2) / (deviations.shape[-1] - 1)
        of_shots += _LEAST_VARIANCE * np.eye(len(self.draws))
        typical = of_shots + self._of_the_bias(_TYPICAL_SHARE, values, of_shots)
        weights = np.linalg.solve(typical, np.ones_like(values)[..., None])[..., 0]
        weights /= weights.sum(axis=1, keepdims=True)
        allowed = of_shots + self._of_the_bias(1, values, of_shots)
        means = np.einsum("ci,ci->c", weights, values)
        variances = np.einsum("ci,cij,cj->c", weights, allowed, weights)
        if len(self.draws) > 1:
            variances += (_UNFOLDED_SHARE * np.ravel(self.allowed_bias)) ** 2
        shape = np.shape(self.correction)
        return means.reshape(shape), np.sqrt(variances.clip(0)).reshape(shape)

    def estimate(self, shots: float) -> Estimate:
        """That mean and error, from so many shots of the circuit."""
        mean, error = self.mean_and_error()
        return Estimate(mean[()], error[()], effective_samples=shots)

    def _of_the_bias(self, share: float, values: np.ndarray, of_shots: np.ndarray) -> np.ndarray:
        """[component, scale, scale]: the biases' covariances, for a share of the allowance."""
        scales = np.array(list(self.draws), float)
        variances = (share * np.ravel(self.allowed_bias)) ** 2
        if len(scales) > 1:
            # A drift that stands out from the shot noise overrules the allowance.
            noise = of_shots[:, 0, 0] + of_shots[:, 1, 1] - 2 * of_shots[:, 0, 1]
            drift = (values[:, 1] - values[:, 0]) ** 2 - _SURE_SIGMAS**2 * noise
            variances = np.maximum(variances, drift / (scales[1] - 1) ** 2)
        added = np.outer(scales - 1, scales - 1)
        growth = np.outer(scales, scales) * np.exp((_BENDING * np.log(self.shrinking)) ** 2 * added)
        of_folds = (_DOUBT_IN_A_FOLD * np.ravel(self.correction)) ** 2
        return np.multiply.outer(variances, growth) + np.multiply.outer(of_folds, added)
