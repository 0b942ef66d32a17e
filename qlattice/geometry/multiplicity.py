"""Count the bit arrays and the integer strings of a triangulation, by dynamic programming.

A *cut* is a line through spacetime from the first slice to the last, given by the number of forks
to its left on each slice. Reading an array site by site moves a cut through the triangulation, so
arrays are paths from a cut to the same cut one period later. A torus is handled as a cylinder with
one more slice, which has to keep step with the first.
"""

from __future__ import annotations

import math
from collections import Counter
from functools import lru_cache

import numpy as np

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError
from qlattice.geometry.triangulation import Triangulation

# These bound the memory and the time of one count.
MAX_CUTS = 500_000
MAX_UPDATES = 2e10
_TOO_LARGE = "this triangulation is too large to count its encodings; use fewer forks or slices"
Cut = tuple[int, ...]


class _Cuts:
    """All cuts within one period, and the steps between them."""

    def __init__(self, t: Triangulation) -> None:
        self.torus = t.topology == "torus"
        self.periodic = t.topology != "strip"
        self.lengths = t.slice_lengths
        if self.torus:
            self.lengths += t.slice_lengths[:1]
        cuts: list[Cut] = [(count,) for count in range(self.lengths[0] + 1)]
        for band, upper in zip(t.bands, self.lengths[1:]):
            bounds = {i: self._bounds(band, upper, i) for i in {cut[-1] for cut in cuts}}
            if sum(len(bounds[cut[-1]]) for cut in cuts) > MAX_CUTS:
                raise InputError(_TOO_LARGE)
            cuts = [(*cut, count) for cut in cuts for count in bounds[cut[-1]]]
        self.cuts = cuts
        self.index = {cut: i for i, cut in enumerate(cuts)}

    def _bounds(self, band: tuple[int, ...], upper: int, passed: int) -> range:
        if not self.periodic:
            return range((0, *band)[passed], (*band, upper)[passed] + 1)
        low, high = (band[i % len(band)] + i // len(band) * upper for i in (passed - 1, passed))
        return range(low, high + 1)

    def ends(self) -> list[tuple[int, int]]:
        """Pairs of a first and a last cut. In periodic space the first is just left of the root."""
        if not self.periodic:
            return [(0, len(self.cuts) - 1)]
        return [
            (self.index[cut], self.index[tuple(k + n for k, n in zip(cut, self.lengths))])
            for cut in self.cuts
            if cut[0] == 0 and not (self.torus and cut[-1] % self.lengths[0])
        ]

    def steps(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The cuts before and after passing one fork of this row."""
        after = (self.index.get((*c[:row], c[row] + 1, *c[row + 1 :]), -1) for c in self.cuts)
        targets = np.fromiter(after, np.int64)
        return np.flatnonzero(targets >= 0), targets[targets >= 0]


@lru_cache(maxsize=1 << 16)
def count_encodings(t: Triangulation, columns: int) -> int:
    """g(T) on a lattice with this many columns."""
    if max(t.slice_lengths) > columns:
        return 0
    cuts = _Cuts(t)
    ends = np.array(cuts.ends(), np.int64).reshape(-1, 2)
    if len(ends) * len(cuts.cuts) * columns * t.slices > MAX_UPDATES:
        raise InputError(_TOO_LARGE)
    steps = [cuts.steps(row) for row in range(len(cuts.lengths))]
    lead = np.array([cut[-1] - cut[0] for cut in cuts.cuts])
    # Overflow on the way is harmless if the total fits, as the arithmetic is modular.
    fits = math.prod(math.comb(columns, n) for n in t.slice_lengths) < 2**62 // t.forks
    total = 0
    for chunk in np.array_split(ends, 1 + len(ends) * len(cuts.cuts) // 200_000):
        paths = np.zeros((len(cuts.cuts), len(chunk)), np.int64 if fits else object)
        paths[chunk[:, 0], np.arange(len(chunk))] = 1
        for column in range(columns):
            for row, (before, after) in enumerate(steps):
                moved = paths[before]
                if cuts.periodic and column == row == 0:
                    paths[:] = 0  # Pin the root to the first site; its M shifts are counted below.
                paths[after] += moved
            if cuts.torus:
                paths[lead[:, None] != lead[chunk[:, 0]]] = 0
        total += sum(map(int, paths[chunk[:, 1], np.arange(len(chunk))]))
    return total * columns // t.automorphisms if cuts.periodic else total


@names_bad_arguments
def string_degeneracy(t: Triangulation, /) -> int:
    """The number of integer strings that describe a triangulation.

    Args:
        t: The triangulation.

    Returns:
        The count, which is 0 for a torus that has no string.

    Raises:
        InputError: If the triangulation is too large to count them.

    >>> string_degeneracy(Triangulation.from_string([1, 2, 3]))
    6
    """
    cuts = _Cuts(t)
    rows = [{n} for n in range(t.slices)]
    rows[0] |= {t.slices} if cuts.torus else set()
    total = 0
    for first, last in cuts.ends():
        paths = Counter({cuts.cuts[first]: 1})
        for letter in range(t.forks):
            longer = Counter[Cut]()
            for cut, count in paths.items():
                for moved in rows[:1] if cuts.periodic and letter == 0 else rows:
                    # Each copy of a torus's first slice must be able to step by itself.
                    options = [moved, *({n} for n in moved)]
                    after = [tuple(k + (n in o) for n, k in enumerate(cut)) for o in options]
                    if all(option in cuts.index for option in after):
                        longer[after[0]] += count
            paths = longer
        total += paths[cuts.cuts[last]]
    return total * t.forks // t.automorphisms if cuts.periodic else total
