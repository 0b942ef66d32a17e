"""The leading Schmidt vectors across one cut."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# Up to this size a whole eigenproblem is cheap, and nothing is dropped that can be kept.
_SMALL = 64
_ROUNDING = {np.dtype(np.complex128): 1e-15, np.dtype(np.complex64): 1e-11}


@dataclass(frozen=True)
class Truncation:
    bond_dimension: int
    least_weight: float = 0.0
    """Of a Schmidt vector that is worth keeping on a large bond."""
    dtype: type = np.complex128


def sketch_width(rows: int, columns: int, expected: int) -> int:
    """How many directions are searched, for a bond of about the expected dimension."""
    width = expected + expected // 8 + 8
    return width if min(rows, columns) > max(_SMALL, 1.5 * width) else min(rows, columns)


def leading_vectors(
    matrix: np.ndarray, truncation: Truncation, guess: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Right singular vectors as columns, their singular values, and the weight that is lost.

    A large matrix is first projected on the range of a random sketch, sharpened by one power
    iteration (Halko, Martinsson and Tropp, 2011). That takes matrix products alone, and any error
    in it counts as lost weight.
    """
    most = truncation.bond_dimension
    total = float(np.linalg.norm(matrix)) ** 2
    least = max(_ROUNDING[matrix.dtype], truncation.least_weight * (min(matrix.shape) > _SMALL))
    while True:
        guess = min(guess, most)
        width = sketch_width(len(matrix), matrix.shape[1], guess)
        basis = _row_space(matrix, width)
        small = (matrix if basis is None else matrix @ basis).astype(complex, copy=False)
        weights, vectors = np.linalg.eigh(small.conj().T @ small)
        weights = weights[::-1] / total
        vectors = vectors[:, ::-1]
        rank = int(np.clip(np.count_nonzero(weights > least), 1, most))
        if rank <= guess or width == min(matrix.shape):
            break
        guess *= 2
    vectors = vectors[:, :rank].astype(matrix.dtype)
    vectors = vectors if basis is None else basis @ vectors
    lost = weights[rank:].clip(0).sum()
    if width < min(matrix.shape):
        missed = matrix - (matrix @ vectors) @ vectors.conj().T
        lost = float(np.linalg.norm(missed)) ** 2 / total
    return vectors, np.sqrt(weights[:rank] * total), float(lost)


def _row_space(matrix: np.ndarray, width: int) -> np.ndarray | None:
    rows, columns = matrix.shape
    if width == columns:
        return None
    if width == rows:
        return np.linalg.qr(matrix.conj().T)[0]
    real = matrix.real.dtype
    probe = np.random.default_rng(rows).standard_normal((width, 2 * rows), real).view(matrix.dtype)
    basis = np.linalg.qr((probe @ matrix).conj().T)[0]
    return np.linalg.qr(((matrix @ basis).conj().T @ matrix).conj().T)[0]
