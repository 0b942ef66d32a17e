"""Observables column by column, for pictures of space against time."""

from __future__ import annotations

import numpy as np

from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.packing import pack_bitstrings, unpack_arrays
from qlattice.geometry.topology import inner_slices
from qlattice.simulation.samples import Counts

# Shots are unpacked in parts of about this many sites, to bound the memory.
_SITES_AT_ONCE = 1 << 22


def curvature_by_column(arrays: np.ndarray, topology: str) -> np.ndarray:
    """[shot, column]: Σ R over the inner vertices that lie just after a fork in that column."""
    slices = arrays.shape[1]
    found = np.zeros((len(arrays), arrays.shape[2]))
    for n in inner_slices(slices, topology):
        own, above, below = (arrays[:, row % slices].astype(np.int32) for row in (n, n + 1, n - 1))
        # The forks of the adjacent slices that come before this site in the string.
        passed = (above + below).cumsum(axis=1) - above
        never = 1 << 30
        at_forks = np.where(own, passed, never)
        around = at_forks.min(axis=1) + (above + below).sum(axis=1)
        last = np.full(len(own), never) if topology == "strip" else around
        following = np.minimum.accumulate(
            np.column_stack([at_forks[:, 1:], last])[:, ::-1], axis=1
        )[:, ::-1]
        coordination = 4 + following - passed
        found += own * (following < never) * np.pi * (6 / coordination - 1)
    return found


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
