"""Observables column by column, for pictures of space against time."""

from __future__ import annotations

import numpy as np

from qlattice.geometry.column_curvature import curvature_by_column
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.packing import pack_bitstrings, unpack_arrays
from qlattice.simulation.samples import Counts

# Shots are unpacked in parts of about this many sites, to bound the memory.
_SITES_AT_ONCE = 1 << 22


def column_profiles(lattice: ForkLattice, counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """The share of each column's sites that hold a fork, and its curvature, over valid shots."""
    packed = pack_bitstrings(counts, lattice.num_qubits)
    tally = np.fromiter(counts.values(), float)
    sums = np.zeros((2, lattice.columns))
    valid = 0.0
    size = 1 + _SITES_AT_ONCE // lattice.num_qubits
    for start in range(0, len(packed), size):
        arrays = unpack_arrays(lattice, packed[start : start + size])
        weights = tally[start : start + size] * arrays.max(axis=2).min(axis=1)
        sums += [
            weights @ arrays.mean(axis=1),
            weights @ curvature_by_column(arrays, lattice.topology),
        ]
        valid += weights.sum()
    return sums[0] / valid, sums[1] / valid
