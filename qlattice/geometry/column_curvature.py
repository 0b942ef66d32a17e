"""The curvature of arrays, column by column."""

from __future__ import annotations

import numpy as np

from qlattice.geometry.topology import inner_slices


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
