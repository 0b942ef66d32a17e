"""The places in a state vector that a gate on two qubits mixes. Qubits are given as masks."""

from __future__ import annotations

import numpy as np

from qlattice.simulation.kernels.simd import inlined


@inlined
def pair_places(rest: int, a: int, b: int) -> tuple:
    """Of the states 00, 01, 10 and 11, where the other qubits are as in ``rest``.

    They are unsigned, which spares the check for negative indices.
    """
    return np.uint64(rest), np.uint64(rest | a), np.uint64(rest | b), np.uint64(rest | a | b)


@inlined
def next_rest(rest: int, a: int, b: int) -> int:
    """The next number that has neither of the bits a and b."""
    return ((rest | a | b) + 1) & ~(a | b)
