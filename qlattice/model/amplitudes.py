"""Bring amplitudes of any size into the range in which their squares are floats."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from qlattice.errors import InputError


def rescaled(amplitudes: ArrayLike) -> np.ndarray:
    """Times a power of two, which rounds nothing, so that the largest is about 1."""
    parts = np.array(amplitudes, complex).ravel().view(float)
    if not (parts.any() and np.isfinite(parts).all()):
        raise InputError(
            "the amplitudes are all 0, or not finite; give a state that can be normalised"
        )
    return np.ldexp(parts, -np.frexp(abs(parts).max())[1]).view(complex)


def normalised(amplitudes: ArrayLike) -> np.ndarray:
    vector = rescaled(amplitudes)
    return vector / np.linalg.norm(vector)
