"""The energy of a circuit on a state vector, and its gradient, in one pass there and one back."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from qlattice.kernel_cache import compiled


def exponentials(exponents: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """exp(−iA) for Hermitian matrices A, with their eigenvalues and eigenvectors."""
    values, vectors = np.linalg.eigh(exponents)
    return (
        vectors * np.exp(-1j * values)[..., None, :] @ vectors.conj().swapaxes(-1, -2),
        values,
        vectors,
    )


def energy_and_slopes(
    matrix: csr_array, start: np.ndarray, qubits: np.ndarray, exponents: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The energy E; S with dE = Re Σ S dA over the entries of each exponent; and H' · start.

    Gate g applies exp(−i ``exponents[g]``) to the pair ``qubits[g]``. H' is the Hamiltonian as the
    start state sees it. With a real ``start`` the gates must be real.
    """
    gates, values, vectors = exponentials(exponents)
    gates = np.ascontiguousarray(gates if np.iscomplexobj(start) else gates.real)
    state = start.copy()
    _forward(state, qubits, gates)
    image = matrix @ state
    energy = float(np.vdot(state, image).real)
    overlaps = _backward(state, image, qubits, gates)
    return energy, exponent_slopes(values, vectors, overlaps), image


def exponent_slopes(values: np.ndarray, vectors: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
    """S with Re Σ S dA = 2 Re Σ overlaps · d exp(−iA), from the spectrum of A (Daleckii, Krein)."""
    first, second = values[..., :, None], values[..., None, :]
    factors = -1j * np.exp(-0.5j * (first + second)) * np.sinc((first - second) / (2 * np.pi))
    turned = vectors.swapaxes(-1, -2) @ overlaps @ vectors.conj()
    return 2 * vectors.conj() @ (factors * turned) @ vectors.swapaxes(-1, -2)


# Vectors of four and their matrices are tuples, which stay in registers.
_inline = compiled(fastmath=True, forceinline=True)


@_inline
def _rows(m: np.ndarray) -> tuple:
    return (
        (m[0, 0], m[0, 1], m[0, 2], m[0, 3]),
        (m[1, 0], m[1, 1], m[1, 2], m[1, 3]),
        (m[2, 0], m[2, 1], m[2, 2], m[2, 3]),
        (m[3, 0], m[3, 1], m[3, 2], m[3, 3]),
    )


@_inline
def _dot(row: tuple, x: tuple) -> complex:
    return row[0] * x[0] + row[1] * x[1] + row[2] * x[2] + row[3] * x[3]


@_inline
def _times(rows: tuple, x: tuple) -> tuple:
    return _dot(rows[0], x), _dot(rows[1], x), _dot(rows[2], x), _dot(rows[3], x)


@_inline
def _plus(row: tuple, y: complex, x: tuple) -> tuple:
    c = y.conjugate()
    return row[0] + c * x[0], row[1] + c * x[1], row[2] + c * x[2], row[3] + c * x[3]


@compiled(fastmath=True)
def _forward(state: np.ndarray, qubits: np.ndarray, gates: np.ndarray) -> None:
    for gate in range(len(qubits)):
        a, b, rows, i = 1 << qubits[gate, 0], 1 << qubits[gate, 1], _rows(gates[gate]), 0
        while i < len(state):
            p, q, r, s = np.uint64(i), np.uint64(i | a), np.uint64(i | b), np.uint64(i | a | b)
            x = _times(rows, (state[p], state[q], state[r], state[s]))
            state[p], state[q], state[r], state[s] = x
            i = ((i | a | b) + 1) & ~(a | b)


@compiled(fastmath=True)
def _backward(
    state: np.ndarray, image: np.ndarray, qubits: np.ndarray, gates: np.ndarray
) -> np.ndarray:
    """Undo the gates on both vectors. [g, i, j] sums conj(image_i after) · (state_j before)."""
    overlaps = np.zeros_like(gates)
    for gate in range(len(qubits) - 1, -1, -1):
        a, b, i = 1 << qubits[gate, 0], 1 << qubits[gate, 1], 0
        rows, sums = _rows(gates[gate].conj().T), _rows(overlaps[gate])
        while i < len(state):
            p, q, r, s = np.uint64(i), np.uint64(i | a), np.uint64(i | b), np.uint64(i | a | b)
            x = _times(rows, (state[p], state[q], state[r], state[s]))
            y = image[p], image[q], image[r], image[s]
            state[p], state[q], state[r], state[s] = x
            image[p], image[q], image[r], image[s] = _times(rows, y)
            sums = (
                _plus(sums[0], y[0], x),
                _plus(sums[1], y[1], x),
                _plus(sums[2], y[2], x),
                _plus(sums[3], y[3], x),
            )
            i = ((i | a | b) + 1) & ~(a | b)
        for row in range(4):
            for column in range(4):
                overlaps[gate, row, column] = sums[row][column]
    return overlaps
