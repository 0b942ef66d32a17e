"""A causal triangulation, held in a canonical form so that equal geometries compare equal."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError, check_int, check_real
from qlattice.geometry.couplings import Kappa, check_kappa
from qlattice.geometry.drawing import thumbnail
from qlattice.geometry.positions import Band, fork_positions, reroot, unrolled
from qlattice.geometry.topology import (
    EULER_CHARACTERISTIC,
    MAX_SLICES,
    band_count,
    check_shape,
    inner_slices,
)


@names_bad_arguments
@dataclass(frozen=True, order=True, repr=False)
class Triangulation:
    """A triangulation of a cylinder, a strip or a torus. Hashable, and equal as a geometry.

    ``bands[n][i]`` counts the forks of the slice above that lie left of fork i of slice index n.
    Where space is periodic, the constructor rotates it to the root that makes ``bands`` least.

    Args:
        slice_lengths: The number of forks on each slice, from the first.
        bands: One for each pair of neighbouring slices, as above.
        topology: "cylinder", "strip" or "torus".

    Raises:
        InputError: If a slice is empty, or the bands do not match the lengths.

    >>> t = Triangulation.from_string([1, 2, 3, 1, 2, 3])
    >>> t.slice_lengths, t.automorphisms, t.action(kappa=-1.0)
    ((2, 2, 2), 2, 12.0)
    >>> Triangulation.from_string([1, 3, 2, 3]) == Triangulation.from_string([1, 2, 3, 3])
    True
    """

    slice_lengths: tuple[int, ...]
    bands: tuple[Band, ...]
    topology: str = "cylinder"
    automorphisms: int = field(init=False, compare=False)
    """C(T), the number of rotations of space that map the triangulation to itself."""

    def __post_init__(self) -> None:
        lengths = tuple(map(int, self.slice_lengths))
        bands = tuple(tuple(map(int, band)) for band in self.bands)
        _, topology = check_shape(len(lengths), self.topology)
        _check_bands(lengths, bands, topology)
        symmetries = 1
        if topology != "strip":
            bands, symmetries = _least_rooting(lengths, bands)
        vars(self).update(
            slice_lengths=lengths, bands=bands, topology=topology, automorphisms=symmetries
        )

    @classmethod
    def from_string(
        cls, string: Iterable[int], topology: str = "cylinder", *, slices: int | None = None
    ) -> Triangulation:
        """Build from the paper's integer string.

        Args:
            string: The slice labels of the forks, counted from 1, from left to right.
            topology: "cylinder", "strip" or "torus".
            slices: The number of slices; by default the largest label.

        Returns:
            The triangulation.

        Raises:
            InputError: If some slice has no fork.
        """
        labels = [check_int("a slice label", label, most=slices or MAX_SLICES) for label in string]
        if not labels:
            raise InputError("the string is empty; give slice labels, such as [1, 2, 3]")
        slices, topology = check_shape(slices or max(labels), topology)
        seen = [0] * slices
        bands: list[list[int]] = [[] for _ in range(slices)]
        for label in labels:
            bands[label - 1].append(seen[label % slices])
            seen[label - 1] += 1
        return cls(tuple(seen), tuple(map(tuple, bands[: band_count(slices, topology)])), topology)

    def to_string(self) -> tuple[int, ...]:
        """The canonical integer string.

        Returns:
            The slice labels of the forks, counted from 1, from left to right.

        Raises:
            InputError: For those tori that have no string.
        """
        if self.topology == "torus":
            places = fork_positions(self.slice_lengths, self.bands, self.forks, strict=True)
        else:
            places = fork_positions(self.slice_lengths, self.bands)
        if places is None:
            raise InputError("this torus has no integer string; describe it by its .bands")
        return tuple(n for _, n in sorted((x, n) for n, row in enumerate(places, 1) for x in row))

    @property
    def slices(self) -> int:
        """The number of time slices, N."""
        return len(self.slice_lengths)

    @property
    def forks(self) -> int:
        """The volume F. There are 2F triangles."""
        return sum(self.slice_lengths)

    @property
    def euler_characteristic(self) -> int:
        """χ, which is 1 for a strip, and 0 for a cylinder or a torus."""
        return EULER_CHARACTERISTIC[self.topology]

    def action(self, kappa: Kappa, *, gamma: float = 0.0, beta: float = 0.0) -> float:
        """The action S = γχ − 2 Σ κ_n l_n + β Σ (6 − c)² / c, in units of ħ.

        Here l_n is the length of slice n, and c the number of edges at an inner vertex.

        Args:
            kappa: One number, or one for each slice.
            gamma: The coupling of the Euler characteristic.
            beta: The coupling of the curvature-squared term.

        Returns:
            S. A triangulation has the weight e^(−S) / C(T).
        """
        topological = check_real("gamma", gamma) * self.euler_characteristic
        kappa = check_kappa(kappa, self.slices, 1e6)
        volume = np.dot(kappa, self.slice_lengths if np.ndim(kappa) else self.forks)
        bending = check_real("beta", beta) and beta * self.curvature_squared
        return topological - 2 * float(volume) + bending

    def forks_between(self, n: int) -> list[tuple[int, int]]:
        """The forks of the neighbouring slices that lie in each gap of one slice.

        Args:
            n: The index of the slice, from 0.

        Returns:
            For each of its forks, the numbers (above, below) between that fork and the next.
        """
        length = self.slice_lengths[n]
        periodic = self.topology != "strip"
        above = [0] * length
        below = Counter[int]()
        if n < len(self.bands):
            band = self.bands[n]
            upper = self.slice_lengths[(n + 1) % self.slices]
            above = [b - a for a, b in pairwise([*band, upper + band[0] * periodic])]
        if n > 0 or self.topology == "torus":
            below.update((k - 1) % length if periodic else k - 1 for k in self.bands[n - 1])
        return [(above[i], below[i]) for i in range(length)]

    @property
    def coordination_numbers(self) -> tuple[tuple[int, ...], ...]:
        """The number of edges at each inner vertex, by slice. Boundary vertices are left out."""
        rows: list[tuple[int, ...]] = [()] * self.slices
        for n in inner_slices(self.slices, self.topology):
            row = tuple(4 + above + below for above, below in self.forks_between(n))
            rows[n] = row[:-1] if self.topology == "strip" else row
        return tuple(rows)

    @property
    def ricci_scalars(self) -> tuple[tuple[float, ...], ...]:
        """R = π(6 − c)/c at each inner vertex, by slice."""
        return tuple(tuple(math.pi * (6 - c) / c for c in row) for row in self.coordination_numbers)

    @property
    def ricci_tensors(self) -> np.ndarray:
        """R_μν = R g_μν / 2 in an orthonormal frame, with shape (inner vertices, 2, 2)."""
        return np.multiply.outer([r for row in self.ricci_scalars for r in row], np.eye(2) / 2)

    @property
    def curvature(self) -> float:
        """The sum of the Ricci scalar over the inner vertices."""
        return math.fsum(r for row in self.ricci_scalars for r in row)

    @property
    def curvature_squared(self) -> float:
        """Σ (6 − c)² / c over the inner vertices."""
        return math.fsum((6 - c) ** 2 / c for row in self.coordination_numbers for c in row)

    def mirrored(self) -> Triangulation:
        """The reflection of space: the paper's operation (iii).

        Returns:
            The mirror image, which may be the same triangulation.
        """
        uppers = self.slice_lengths[1:] + self.slice_lengths[:1]
        bands = tuple(tuple(up - k for k in band[::-1]) for band, up in zip(self.bands, uppers))
        return Triangulation(self.slice_lengths, bands, self.topology)

    def __str__(self) -> str:
        try:
            return " ".join(map(str, self.to_string()))
        except InputError:
            return f"bands {list(map(list, self.bands))}"

    def __repr__(self) -> str:
        return f"<Triangulation of a {self.topology}: {self}>"

    def _repr_png_(self) -> bytes:
        return thumbnail(self)


def _check_bands(lengths: Sequence[int], bands: Sequence[Band], topology: str) -> None:
    if min(lengths) < 1:
        empty = lengths.index(min(lengths)) + 1
        raise InputError(f"slice {empty} is empty, so this is no spacetime; put a fork on it")
    fits = len(bands) == band_count(len(lengths), topology)
    for band, length, upper in zip(bands, lengths, [*lengths[1:], lengths[0]]):
        first = band[0] if band and topology != "strip" else 0
        fits &= len(band) == length and all(
            a <= b for a, b in pairwise([first, *band, first + upper])
        )
    if not fits:
        raise InputError("the bands do not match the slice lengths; use Triangulation.from_string")


def _least_rooting(lengths: Sequence[int], bands: Sequence[Band]) -> tuple[tuple[Band, ...], int]:
    # Roots drop out band by band, so most are never followed to the top.
    starts = {root: root for root in range(lengths[0])}
    for n, band in enumerate(bands):
        upper = lengths[(n + 1) % len(lengths)]
        views = {}
        for root, start in starts.items():
            view = unrolled(band, upper, start)
            twist = (view[0] - root) % upper if n + 1 == len(lengths) else 0
            views[root] = ([k - view[0] + twist for k in view], view[0])
        least = min(view for view, _ in views.values())
        starts = {root: start for root, (view, start) in views.items() if view == least}
    return reroot(lengths, bands, min(starts)), len(starts)
