"""One bond gate on one complex state vector, in double precision."""

from __future__ import annotations

from concurrent.futures import Executor

import numpy as np

from qlattice.kernel_cache import compiled
from qlattice.simulation.kernels.pairs import next_rest, pair_places
from qlattice.simulation.kernels.simd import Pack, entry, inlined, load

# So many amplitudes are one task for a thread. It must be a power of 2.
_PART = 1 << 16


def apply_bond(vector: np.ndarray, qubits: list[int], by_k: np.ndarray, pool: Executor) -> None:
    """Apply ``by_k[k]`` to the first two qubits, where k of at most two others are set."""
    a, b, *controls = (1 << q for q in qubits)
    # A part with either qubit set is mixed by the part that has both clear.
    begins = [begin for begin in range(0, len(vector), _PART) if not begin & (a | b)]
    # [k, old state, for an amplitude of 1 or of i]: the four new amplitudes, as eight floats.
    columns = by_k.swapaxes(1, 2)
    images = np.ascontiguousarray(np.stack([columns, 1j * columns], axis=2)).view(float)

    def apply_from(begin: int) -> None:
        _apply(vector, begin, min(begin + _PART, len(vector)), a, b, sum(controls), images)

    list((pool.map if len(begins) > 1 else map)(apply_from, begins))


@inlined
def _image_of(amplitude: complex, images: np.ndarray, k: int, state: int) -> Pack:
    """What one of the four old amplitudes adds to the new ones."""
    start = 16 * (4 * k + state)
    return amplitude.real * load(images, start, 8) + amplitude.imag * load(images, start + 8, 8)


@compiled(fastmath=True)
def _apply(
    vector: np.ndarray, begin: int, end: int, a: int, b: int, controls: int, images: np.ndarray
) -> None:
    """Qubits are given as masks."""
    rest = begin
    while rest < end:
        on = rest & controls
        k = (on > 0) + (on & on - 1 > 0)
        places = pair_places(rest, a, b)
        new = _image_of(vector[places[0]], images, k, 0)
        for state in range(1, 4):
            new = new + _image_of(vector[places[state]], images, k, state)
        for state in range(4):
            vector[places[state]] = complex(entry(new, 2 * state), entry(new, 2 * state + 1))
        rest = next_rest(rest, a, b)
