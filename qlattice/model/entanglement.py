"""The von Neumann entropy across the cuts between columns, in nats."""

from __future__ import annotations

import numpy as np
from scipy.special import entr

# Measured on one core: for each term of the product that gives a reduced density matrix, and for
# the cube of its size.
_PRODUCT_SECONDS = 3e-10
_LEVEL_SECONDS = 1e-9


def cuts_between_columns(qubits: int, height: int) -> tuple[int, ...]:
    """For each cut, the number of qubits before it."""
    return tuple(range(height, qubits, height))


def entropy_of(weights: np.ndarray) -> float:
    """From the eigenvalues of a reduced density matrix, which need not be normalised."""
    chances = weights.clip(0)
    return float(entr(chances / chances.sum()).sum())


def vector_entropies(vector: np.ndarray, cuts: tuple[int, ...]) -> np.ndarray:
    """Of 2^n amplitudes, where qubit q is bit q of the index."""
    entropies = []
    for cut in cuts:
        matrix = vector.reshape(-1, 2**cut)
        wide = matrix.T if len(matrix) > 2**cut else matrix
        entropies.append(entropy_of(np.linalg.eigvalsh(wide @ wide.conj().T)))
    return np.array(entropies)


def vector_seconds(qubits: int, cuts: tuple[int, ...]) -> float:
    """A forecast for ``vector_entropies``."""
    sizes = [2 ** min(cut, qubits - cut) for cut in cuts]
    return sum(_PRODUCT_SECONDS * size * 2**qubits + _LEVEL_SECONDS * size**3 for size in sizes)
