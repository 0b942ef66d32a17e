"""All triangulations of a given size."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement, pairwise, product

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError, check_int
from qlattice.geometry.positions import Band
from qlattice.geometry.topology import band_count, check_shape
from qlattice.geometry.triangulation import Triangulation

# Each is built as a Python object, so these take minutes.
MAX_ROOTED = 5_000_000
MAX_FORKS = 1000


def _profiles(slices: int, forks: int) -> Iterator[tuple[int, ...]]:
    for cuts in combinations(range(1, forks), slices - 1):
        yield tuple(b - a for a, b in pairwise((0, *cuts, forks)))


def _bands(lower: int, upper: int, topology: str, closes_time: bool) -> list[Band]:
    if topology == "strip":
        return list(combinations_with_replacement(range(upper + 1), lower))
    rests = combinations_with_replacement(range(upper + 1), lower - 1)
    twists = range(upper if closes_time else 1)
    return [tuple(k + twist for k in (0, *rest)) for rest in rests for twist in twists]


def is_enumerable(slices: int, forks: int, topology: str, limit: int = MAX_ROOTED) -> bool:
    """Whether there are at most ``limit`` rooted triangulations of this size."""
    if math.comb(forks - 1, slices - 1) > limit:
        return False
    total = 0
    for lengths in _profiles(slices, forks):
        pairs = list(pairwise(lengths + lengths[:1]))[: band_count(slices, topology)]
        count = math.prod(math.comb(a + b - (topology != "strip"), b) for a, b in pairs)
        total += count * (lengths[0] if topology == "torus" else 1)
        if total > limit:
            return False
    return True


@names_bad_arguments
def enumerate_triangulations(
    slices: int, forks: int, topology: str = "cylinder", *, mirror: bool = False
) -> list[Triangulation]:
    """Every triangulation of one size.

    Each is built once for each fork of its first slice, so the time follows the output's size.

    Args:
        slices: The number of time slices, N.
        forks: The volume, F.
        topology: "cylinder", "strip" or "torus".
        mirror: Whether to give only one of each pair of mirror images.

    Returns:
        Each triangulation once.

    Raises:
        InputError: If there are over 5 million, counted once for each fork of the first slice.

    >>> len(enumerate_triangulations(slices=3, forks=5))
    12
    """
    slices, topology = check_shape(slices, topology)
    if check_int("forks", forks, most=MAX_FORKS) < slices:
        return []
    if not is_enumerable(slices, forks, topology):
        raise InputError(
            f"there are over {MAX_ROOTED:,} rooted triangulations of this size; "
            "use fewer forks, or sample them with Monte Carlo"
        )
    found = []
    for lengths in _profiles(slices, forks):
        choices = [
            _bands(lengths[n], lengths[(n + 1) % slices], topology, n + 1 == slices)
            for n in range(band_count(slices, topology))
        ]
        for bands in product(*choices):
            t = Triangulation(lengths, bands, topology)
            if t.bands == bands and not (mirror and t.mirrored() < t):
                found.append(t)
    return found
