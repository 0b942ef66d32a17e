"""One gate on many state vectors side by side, which the processor works on several at a time.

Each vector is a *lane*. All of them make one flat array of [basis state, real or imaginary, lane],
in single precision. A complex number of ``PACKED`` lanes is a pair of packs.
"""

from __future__ import annotations

import numpy as np

from qlattice.simulation.kernels.simd import inlined, load, store

# The lanes of one pack. The number of all lanes must be a multiple of it.
PACKED = 8


@inlined
def read(flat: np.ndarray, state: int, first: int, lanes: int) -> tuple:
    """The amplitudes of a basis state, in the pack that begins with the lane ``first``."""
    start = 2 * lanes * state + first
    return load(flat, start, PACKED), load(flat, start + lanes, PACKED)


@inlined
def write(flat: np.ndarray, state: int, first: int, lanes: int, amplitudes: tuple) -> None:
    """Put amplitudes where ``read`` finds them."""
    start = 2 * lanes * state + first
    store(flat, start, amplitudes[0])
    store(flat, start + lanes, amplitudes[1])


@inlined
def _times(factor: complex, amplitudes: tuple) -> tuple:
    real, imag = amplitudes
    return factor.real * real - factor.imag * imag, factor.real * imag + factor.imag * real


@inlined
def _plus_times(total: tuple, factor: complex, amplitudes: tuple) -> tuple:
    real, imag = _times(factor, amplitudes)
    return total[0] + real, total[1] + imag


@inlined
def mix(flat: np.ndarray, states: tuple, matrices: np.ndarray, k: int, lanes: int) -> None:
    """Apply ``matrices[k]`` to the amplitudes of three or four basis states."""
    for first in range(0, lanes, PACKED):
        a = read(flat, states[0], first, lanes)
        b = read(flat, states[1], first, lanes)
        c = read(flat, states[2], first, lanes)
        d = read(flat, states[-1], first, lanes)
        for i in range(len(states)):
            total = _times(matrices[k, i, 0], a)
            total = _plus_times(total, matrices[k, i, 1], b)
            total = _plus_times(total, matrices[k, i, 2], c)
            if len(states) == 4:
                total = _plus_times(total, matrices[k, i, 3], d)
            write(flat, states[i], first, lanes, total)
