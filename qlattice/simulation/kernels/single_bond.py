"""One bond gate on one complex state vector, in double precision."""

from __future__ import annotations

from concurrent.futures import Executor

import numpy as np

from qlattice.kernel_cache import compiled

# So many amplitudes are one task for a thread. It must be a power of 2.
_PART = 1 << 16


def apply_bond(vector: np.ndarray, qubits: list[int], by_k: np.ndarray, pool: Executor) -> None:
    """Apply ``by_k[k]`` to the first two qubits, where k of at most two others are set."""
    a, b, *controls = (1 << q for q in qubits)
    # A part with either qubit set is mixed by the part that has both clear.
    begins = [begin for begin in range(0, len(vector), _PART) if not begin & (a | b)]

    def apply_from(begin: int) -> None:
        _apply(vector, begin, min(begin + _PART, len(vector)), a, b, sum(controls), by_k)

    list((pool.map if len(begins) > 1 else map)(apply_from, begins))


@compiled(fastmath=True, inline="always")
def _row_times(by_k: np.ndarray, k: int, row: int, old: tuple) -> complex:
    first_half = by_k[k, row, 0] * old[0] + by_k[k, row, 1] * old[1]
    return first_half + by_k[k, row, 2] * old[2] + by_k[k, row, 3] * old[3]


@compiled(fastmath=True)
def _apply(
    vector: np.ndarray, begin: int, end: int, a: int, b: int, controls: int, by_k: np.ndarray
) -> None:
    """Qubits are given as masks."""
    rest = begin
    while rest < end:
        on = rest & controls
        k = (on > 0) + (on & on - 1 > 0)
        old = vector[rest], vector[rest | a], vector[rest | b], vector[rest | a | b]
        vector[rest] = _row_times(by_k, k, 0, old)
        vector[rest | a] = _row_times(by_k, k, 1, old)
        vector[rest | b] = _row_times(by_k, k, 2, old)
        vector[rest | a | b] = _row_times(by_k, k, 3, old)
        rest = ((rest | a | b) + 1) & ~(a | b)
