"""Means with error bars, for samples that may be correlated."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import fft

from qlattice.display import with_error

# The usual bar for Gelman and Rubin's statistic.
MAX_R_HAT = 1.05
# With fewer, the error is itself uncertain by more than 7%.
MIN_EFFECTIVE_SAMPLES = 100
UNSEEN_EVENTS = 3
"""An event that was not seen in n samples may still have a chance of 3/n (the rule of three)."""


@dataclass(frozen=True)
class Estimate:
    """A mean and its standard error. For an observable with components, each field is an array.

    Attributes:
        mean: The estimate.
        error: One standard error.
        autocorrelation_time: Samples for each effective one, 1 + 2 Σ ρ(t). It is 1 for independent
            samples.
        r_hat: Split R-hat, which exceeds 1 when halves of the chains disagree.
        effective_samples: The number of independent samples that would give this error.
        caveat: Why the error cannot be trusted, for a reason that the numbers above do not show.
    """

    mean: Any
    error: Any
    autocorrelation_time: Any = 1.0
    r_hat: Any = 1.0
    effective_samples: Any = 0.0
    caveat: str = ""

    @property
    def converged(self) -> bool:
        """Whether it has no caveat, an R-hat of at most 1.05, and 100 effective samples."""
        enough = np.all(self.effective_samples >= MIN_EFFECTIVE_SAMPLES)
        return bool(enough and not self.caveat and np.all(self.r_hat <= MAX_R_HAT))

    def to_dict(self) -> dict[str, Any]:
        """The numbers as plain data.

        Returns:
            Each field but the caveat, with lists in place of arrays.
        """
        return {
            name: np.asarray(value).tolist()
            for name, value in asdict(self).items()
            if name != "caveat"
        }

    def __str__(self) -> str:
        text = ", ".join(map(with_error, np.ravel(self.mean), np.ravel(self.error)))
        return f"{text} (not converged: {self.caveat})" if self.caveat else text


def estimate_series(series: np.ndarray) -> Estimate:
    """Analyse an array of shape (chains, samples) or (chains, samples, ...).

    The method is that of Vehtari et al. (2021) without ranks: split chains, and Geyer's initial
    monotone sequence for the sum of the autocorrelations.
    """
    if series.ndim == 2:
        mean, error, time, r_hat, effective = map(float, _analyse(series))
        return Estimate(mean, error, time, r_hat, effective)
    shape = series.shape[2:]
    found = [_analyse(series[:, :, *index]) for index in np.ndindex(shape)]
    mean, error, time, r_hat, effective = np.transpose(found).reshape(5, *shape)
    return Estimate(mean, error, time, r_hat, effective)


def _analyse(series: np.ndarray) -> tuple[float, ...]:
    length = series.shape[1] // 2
    mean = series.mean(dtype=float)
    halves = np.concatenate([series[:, :length], series[:, -length:]]).astype(float)
    if np.ptp(halves) <= 1e-13 * abs(mean):
        return mean, 0, 1, 1, series.size
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(halves - halves.mean(axis=1, keepdims=True), padded)
    covariance = fft.irfft((abs(spectrum) ** 2).mean(axis=0), padded)[:length] / length
    within = covariance[0] * length / (length - 1)
    pooled = covariance[0] + halves.mean(axis=1).var(ddof=1)
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = max(2 * np.minimum.accumulate(pairs).clip(0).sum() - 1, 1.0)
    r_hat = np.sqrt(pooled / max(within, pooled * 1e-12))
    return mean, np.sqrt(pooled * time / series.size), time, r_hat, series.size / time
