"""The energy of a circuit on a state vector, and its gradient, in one pass there and one back.

A gate acts on the last one, three or four of the states 00, 01, 10 and 11 of its pair, and leaves
the others alone. Each size has a loop of its own, since a phase is 16 times less work than a whole
4×4 matrix. Smaller matrices stand in the lower right corner of a 4×4 array.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from qlattice.kernel_cache import compiled
from qlattice.simulation.kernels.pairs import next_rest, pair_places
from qlattice.simulation.kernels.simd import Pack, entry, inlined, load, store


def exponentials(exponents: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """exp(−iA) for Hermitian matrices A, with their eigenvalues and eigenvectors."""
    values, vectors = np.linalg.eigh(exponents)
    unitaries = vectors * np.exp(-1j * values)[..., None, :] @ vectors.conj().swapaxes(-1, -2)
    return unitaries, values, vectors


def exponent_slopes(values: np.ndarray, vectors: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
    """S with Re Σ S dA = 2 Re Σ overlaps · d exp(−iA), from the spectrum of A (Daleckii, Krein)."""
    first = values[..., :, None]
    second = values[..., None, :]
    factors = -1j * np.exp(-0.5j * (first + second)) * np.sinc((first - second) / (2 * np.pi))
    turned = vectors.swapaxes(-1, -2) @ overlaps @ vectors.conj()
    return 2 * vectors.conj() @ (factors * turned) @ vectors.swapaxes(-1, -2)


def energy_and_overlaps(
    matrix: csr_array, start: np.ndarray, steps: np.ndarray, gates: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The energy E; G with dE = 2 Re Σ G d(gates); and H as the start state sees it, times that.

    Each row of ``steps`` has two qubits, the number of the gate that acts on them, and its size.
    Real gates have the size 4, and complex ones 1 or 3.
    """
    is_complex = np.iscomplexobj(gates)
    state = start.astype(gates.dtype)
    inverses = np.ascontiguousarray(gates.conj().swapaxes(-1, -2))
    if is_complex:
        _guarded_forward(state, steps, gates)
    else:
        _real_forward(state, steps, inverses)
    # A real matrix is quicker on pairs of floats.
    image = (matrix @ state.view(float).reshape(len(state), -1)).view(state.dtype).ravel()
    energy = float(np.vdot(state, image).real)
    overlaps = np.zeros_like(gates)
    if is_complex:
        _guarded_backward(state, image, steps, inverses, overlaps)
    else:
        _real_backward(state, image, steps, gates, overlaps)
    return energy, overlaps, image


# Short vectors and their matrices are tuples or packs, which stay in registers.
@inlined
def _corner(m: np.ndarray) -> tuple:
    return (m[1, 1], m[1, 2], m[1, 3]), (m[2, 1], m[2, 2], m[2, 3]), (m[3, 1], m[3, 2], m[3, 3])


@inlined
def _times_three(rows: tuple, x: tuple) -> tuple:
    return (
        rows[0][0] * x[0] + rows[0][1] * x[1] + rows[0][2] * x[2],
        rows[1][0] * x[0] + rows[1][1] * x[1] + rows[1][2] * x[2],
        rows[2][0] * x[0] + rows[2][1] * x[1] + rows[2][2] * x[2],
    )


@inlined
def _plus_three(row: tuple, y: complex, x: tuple) -> tuple:
    factor = y.conjugate()
    return row[0] + factor * x[0], row[1] + factor * x[1], row[2] + factor * x[2]


@compiled(fastmath=True)
def _guarded_forward(state: np.ndarray, steps: np.ndarray, gates: np.ndarray) -> None:
    for step in range(len(steps)):
        a = 1 << steps[step, 0]
        b = 1 << steps[step, 1]
        rows = _corner(gates[steps[step, 2]])
        is_phase = steps[step, 3] == 1
        rest = 0
        while rest < len(state):
            _, q, r, s = pair_places(rest, a, b)
            if is_phase:
                state[s] *= rows[2][2]
            else:
                state[q], state[r], state[s] = _times_three(rows, (state[q], state[r], state[s]))
            rest = next_rest(rest, a, b)


@compiled(fastmath=True)
def _guarded_backward(
    state: np.ndarray,
    image: np.ndarray,
    steps: np.ndarray,
    inverses: np.ndarray,
    overlaps: np.ndarray,
) -> None:
    """Undo the gates on both vectors. [g, i, j] sums conj(image_i after) · (state_j before)."""
    for step in range(len(steps) - 1, -1, -1):
        a = 1 << steps[step, 0]
        b = 1 << steps[step, 1]
        gate = steps[step, 2]
        rows = _corner(inverses[gate])
        rest = 0
        if steps[step, 3] == 1:
            total = overlaps[gate, 3, 3]
            while rest < len(state):
                s = pair_places(rest, a, b)[3]
                state[s] *= rows[2][2]
                total += image[s].conjugate() * state[s]
                image[s] *= rows[2][2]
                rest = next_rest(rest, a, b)
            overlaps[gate, 3, 3] = total
            continue
        sums = _corner(overlaps[gate])
        while rest < len(state):
            _, q, r, s = pair_places(rest, a, b)
            x = _times_three(rows, (state[q], state[r], state[s]))
            y = (image[q], image[r], image[s])
            state[q], state[r], state[s] = x
            image[q], image[r], image[s] = _times_three(rows, y)
            sums = (
                _plus_three(sums[0], y[0], x),
                _plus_three(sums[1], y[1], x),
                _plus_three(sums[2], y[2], x),
            )
            rest = next_rest(rest, a, b)
        for i in range(3):
            for j in range(3):
                overlaps[gate, i + 1, j + 1] = sums[i][j]


@inlined
def _rows(matrix: np.ndarray) -> tuple:
    return load(matrix, 0, 4), load(matrix, 4, 4), load(matrix, 8, 4), load(matrix, 12, 4)


@inlined
def _mix_four(vector: np.ndarray, places: tuple, columns: tuple) -> Pack:
    """Apply a matrix to four amplitudes, and give the new ones."""
    p, q, r, s = places
    new = vector[p] * columns[0] + vector[q] * columns[1]
    new = new + vector[r] * columns[2] + vector[s] * columns[3]
    for i in range(4):
        vector[places[i]] = entry(new, i)
    return new


@compiled(fastmath=True)
def _real_forward(state: np.ndarray, steps: np.ndarray, transposes: np.ndarray) -> None:
    for step in range(len(steps)):
        a = 1 << steps[step, 0]
        b = 1 << steps[step, 1]
        columns = _rows(transposes[steps[step, 2]])
        rest = 0
        while rest < len(state):
            _mix_four(state, pair_places(rest, a, b), columns)
            rest = next_rest(rest, a, b)


@compiled(fastmath=True)
def _real_backward(
    state: np.ndarray, image: np.ndarray, steps: np.ndarray, gates: np.ndarray, overlaps: np.ndarray
) -> None:
    """As ``_guarded_backward``. The rows of a real gate are the columns of its inverse."""
    for step in range(len(steps) - 1, -1, -1):
        a = 1 << steps[step, 0]
        b = 1 << steps[step, 1]
        gate = steps[step, 2]
        columns = _rows(gates[gate])
        sums = _rows(overlaps[gate])
        rest = 0
        while rest < len(state):
            places = pair_places(rest, a, b)
            before = _mix_four(state, places, columns)
            sums = (
                sums[0] + image[places[0]] * before,
                sums[1] + image[places[1]] * before,
                sums[2] + image[places[2]] * before,
                sums[3] + image[places[3]] * before,
            )
            _mix_four(image, places, columns)
            rest = next_rest(rest, a, b)
        for i in range(4):
            store(overlaps[gate], 4 * i, sums[i])
