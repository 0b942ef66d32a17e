"""The lowest levels of a sparse Hermitian matrix, with every copy of a degenerate one.

Lanczos from one start vector sees only one state of each level, and meets the others by rounding.
So the states that were found are lifted out of the way, and the search is repeated until it finds
nothing lower than what it has.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

# Relative to the norm of the matrix: two energies that are nearer than this are one level.
_SAME_LEVEL = 1e-12
# Lanczos separates close levels far sooner when it is asked for a few more than are wanted.
_SPARE_LEVELS = 4


def lowest_levels(matrix: sparse.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The ``count`` lowest eigenvalues in rising order, and orthonormal vectors as columns."""
    # With this taken off, all levels are negative. That keeps the solver's relative precision
    # meaningful at energy 0, and puts a state that is projected out above all the others.
    shift = abs(matrix).sum(axis=1).max() + 1
    shifted = matrix - shift * sparse.eye_array(matrix.shape[0])
    rng = np.random.default_rng(0)
    energies = np.full(count, np.inf)
    vectors = np.zeros((matrix.shape[0], 0), shifted.dtype)
    while True:
        start = rng.standard_normal(matrix.shape[0]).astype(shifted.dtype)
        wanted = _SPARE_LEVELS + (1 if vectors.size else count)
        found, states = eigsh(_without(shifted, vectors), wanted, which="SA", v0=start)
        if found.min() >= energies[-1] - _SAME_LEVEL * shift:
            return energies + shift, vectors
        basis, _ = np.linalg.qr(np.hstack([vectors, states]))
        levels, mixtures = np.linalg.eigh(basis.conj().T @ (shifted @ basis))
        energies = levels[:count]
        vectors = basis @ mixtures[:, :count]


def _without(matrix: sparse.csr_array, vectors: np.ndarray) -> LinearOperator:
    """The matrix with these eigenvectors projected out."""
    conjugates = vectors.conj().T

    def product(vector: np.ndarray) -> np.ndarray:
        image = matrix @ vector
        return image - vectors @ (conjugates @ image)

    return LinearOperator(matrix.shape, product, dtype=matrix.dtype)
