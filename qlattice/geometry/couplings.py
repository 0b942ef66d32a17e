"""The couplings of the action."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from qlattice.errors import InputError, check_real

Kappa = Annotated[float | Sequence[float], "a number, or one for each slice"]
"""One value for all slices, or one for each."""
# The range of the curvature-squared coupling; see docs/observables.md.
LEAST_BETA = -1.0
MOST_BETA = 5.0


def check_kappa(kappa: object, slices: int, bound: float, name: str = "kappa") -> Kappa:
    """A number, or a tuple if the slices differ."""
    kappa = kappa.tolist() if isinstance(kappa, np.ndarray) else kappa
    if not isinstance(kappa, list | tuple):
        return check_real(name, kappa, bound)
    if len(kappa) != slices:
        raise InputError(
            f"{name} has {len(kappa)} values; give one number, or one for each of {slices} slices"
        )
    values = tuple(check_real(name, value, bound) for value in kappa)
    return values if len(set(values)) > 1 else values[0]


def by_slice(kappa: Kappa, slices: int) -> np.ndarray:
    return np.broadcast_to(kappa, slices).astype(float)


def kappa_text(kappa: Kappa) -> str:
    text = ", ".join(f"{value:g}" for value in np.ravel(kappa))
    return f"[{text}]" if np.ndim(kappa) else text


def check_beta(beta: object) -> float:
    value = check_real("beta", beta)
    if not LEAST_BETA <= value <= MOST_BETA:
        raise InputError(f"beta is {value:g}; give a number from {LEAST_BETA:g} to {MOST_BETA:g}")
    return value
