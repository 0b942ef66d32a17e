"""Where the forks of a triangulation can stand in space, given the order that its bands fix."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

Band = tuple[int, ...]
Triangle = tuple[int, int, str]
"""A fork's slice index and number, and which of its two triangles: "up" or "down"."""


def unrolled(band: Band, upper: int, start: int) -> list[int]:
    """One period of a periodic band, from its fork number ``start``."""
    laps, first = divmod(start, len(band))
    return [k + laps * upper for k in (*band[first:], *(k + upper for k in band[:first]))]


def reroot(lengths: Sequence[int], bands: Sequence[Band], root: int) -> tuple[Band, ...]:
    """Number each slice from the first fork after the root of the slice below."""
    rooted = []
    start = root
    for n, band in enumerate(bands):
        upper = lengths[(n + 1) % len(lengths)]
        view = unrolled(band, upper, start)
        start = view[0]
        twist = (start - root) % upper if n + 1 == len(lengths) else 0
        rooted.append(tuple(k - start + twist for k in view))
    return tuple(rooted)


def fork_positions(
    lengths: Sequence[int], bands: Sequence[Band], period: int | None = None, strict: bool = False
) -> list[list[int]] | None:
    """The leftmost column of each fork, by slice; None if no lattice of that period holds them.

    Without a period, space is a half line. With ``strict``, neighbouring slices share no column.
    """
    if len(bands) < len(lengths):
        return _least_solution(lengths, bands, period, strict)
    # A torus can be closed with any number of turns around space, and a lattice needs just one.
    for turns in range(-len(lengths) - 1, 2):
        closing = tuple(k + turns * lengths[0] for k in bands[-1])
        places = _least_solution(lengths, [*bands[:-1], closing], period, strict)
        if places:
            return places
    return None


def _least_solution(
    lengths: Sequence[int], bands: Sequence[Band], period: int | None, strict: bool
) -> list[list[int]] | None:
    """Solve the constraints x[right] >= x[left] + gap by Bellman and Ford's relaxation."""
    offsets = [0, *accumulate(lengths)]
    constraints = [(0, 0, 0)]

    def require(left_row: int, left: int, right_row: int, right: int, gap: int) -> None:
        left_laps, left = divmod(left, lengths[left_row])
        right_laps, right = divmod(right, lengths[right_row])
        if period is not None or left_laps == right_laps == 0:
            gap += (left_laps - right_laps) * (period or 0)
            constraints.append((offsets[left_row] + left, offsets[right_row] + right, gap))

    for n, length in enumerate(lengths):
        for i in range(length):
            require(n, i, n, i + 1, 1)
            if n < len(bands):
                require(n, i, (n + 1) % len(lengths), bands[n][i], int(strict))
                require((n + 1) % len(lengths), bands[n][i] - 1, n, i, 1)
    lefts, rights, gaps = np.array(constraints).T
    x = np.zeros(offsets[-1], np.int64)
    for _ in range(len(x) + 1):
        needed = x[lefts] + gaps
        if (needed <= x[rights]).all():
            x = x % period if period else x
            return [x[offsets[n] : offsets[n + 1]].tolist() for n in range(len(lengths))]
        np.maximum.at(x, rights, needed)
    return None


def band_order(
    lengths: Sequence[int], bands: Sequence[Band], topology: str, n: int
) -> list[Triangle]:
    """The triangles of band n, from left to right."""
    above = (n + 1) % len(lengths)
    upper = lengths[above]
    first = 0 if topology == "strip" else bands[n][0]
    order: list[Triangle] = []
    for i, (left, right) in enumerate(pairwise([first, *bands[n], first + upper])):
        if i > 0:
            order.append((n, i - 1, "up"))
        order += [(above, j % upper, "down") for j in range(left, right)]
    return order
