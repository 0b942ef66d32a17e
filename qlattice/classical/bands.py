"""Random bands for given slice lengths. Given the lengths, all bands are equally likely."""

from __future__ import annotations

import numpy as np

from qlattice.geometry.topology import band_count
from qlattice.geometry.triangulation import Triangulation
from qlattice.kernel_cache import compiled


@compiled()
def fill_bands(
    rng: np.random.Generator, all_lengths: np.ndarray, periodic: bool, torus: bool, out: np.ndarray
) -> None:
    """Write one flat triangulation, as in ``geometry.kernels``, for each row of lengths."""
    for sample, lengths in enumerate(all_lengths):
        place = 0
        for n in range(len(lengths) - (not torus)):
            ups = lengths[n]
            downs = lengths[(n + 1) % len(lengths)]
            passed = 0
            if periodic:
                passed = int(rng.random() * downs) if n + 1 == len(lengths) else 0
                out[sample, place] = passed
                place = place + 1
                ups = ups - 1
            while ups:
                if rng.random() * (ups + downs) < ups:
                    out[sample, place] = passed
                    place = place + 1
                    ups = ups - 1
                else:
                    passed = passed + 1
                    downs = downs - 1


def unflatten(lengths: np.ndarray, bands: np.ndarray, topology: str) -> Triangulation:
    rows = np.split(bands, np.cumsum(lengths))[: band_count(len(lengths), topology)]
    return Triangulation(tuple(lengths), tuple(row.tolist() for row in rows), topology)
