"""One gate on many state vectors side by side, which the processor works on several at a time.

Each vector is a *lane*. All of them make one flat array of [basis state, real or imaginary, lane].
"""

from __future__ import annotations

import numpy as np

from qlattice.kernel_cache import compiled


@compiled(fastmath=True, inline="always")
def mix(
    flat: np.ndarray, states: tuple, matrices: np.ndarray, k: int, old: np.ndarray, lanes: int
) -> None:
    """Apply ``matrices[k]`` to the amplitudes of three or four basis states.

    ``old`` is room for those amplitudes. This is inlined, so that ``lanes`` and the number of
    states are constants, and the loops become vector instructions.
    """
    n = lanes
    size = len(states)
    # Unsigned offsets spare the check for negative indices, which would stop vectorisation.
    for i in range(size):
        start = np.uint64(states[i] * 2 * n)
        for j in range(2 * n):
            old[2 * n * i + j] = flat[start + np.uint64(j)]
    for i in range(size):
        start = np.uint64(states[i] * 2 * n)
        a = matrices[k, i, 0]
        b = matrices[k, i, 1]
        c = matrices[k, i, 2]
        d = matrices[k, i, size - 1]
        for j in range(n):
            real = a.real * old[j] + b.real * old[j + 2 * n] + c.real * old[j + 4 * n]
            real -= a.imag * old[j + n] + b.imag * old[j + 3 * n] + c.imag * old[j + 5 * n]
            if size == 4:
                real += d.real * old[j + 6 * n]
                real -= d.imag * old[j + 7 * n]
            flat[start + np.uint64(j)] = real
        for j in range(n):
            imag = a.imag * old[j] + b.imag * old[j + 2 * n] + c.imag * old[j + 4 * n]
            imag += a.real * old[j + n] + b.real * old[j + 3 * n] + c.real * old[j + 5 * n]
            if size == 4:
                imag += d.imag * old[j + 6 * n]
                imag += d.real * old[j + 7 * n]
            flat[start + np.uint64(j + n)] = imag
