"""What updates cost at given bond dimensions."""

from __future__ import annotations

import math
from collections.abc import Iterator

from qlattice.simulation.mps.splitting import sketch_width
from qlattice.simulation.mps.updates import Update
from qlattice.threads import thread_count

Steps = list[tuple[Update, tuple[int, ...]]]
"""Updates, each with the bond dimensions around and between its sites."""
Shapes = list[list[tuple[int, ...]]]
"""The shapes of the tensors of some states."""

# Measured on one core: for each split, each product term, and each term of a factorisation.
_SPLIT_SECONDS = 2.5e-4
_PRODUCT_SECONDS = 1.2e-10
_FACTOR_SECONDS = 1.2e-9
# With each doubling of the limit, a bond that was not at the limit grows by about this much.
_GROWTH = 1.35
_MERGED_COPIES = 6
_BYTES = 8


def splits(update: Update, bonds: tuple[int, ...]) -> Iterator[tuple[int, int, int]]:
    """The rows, columns and rank of each matrix that the update factorises."""
    sizes = [2 ** len(site) for site in update.after]
    for i in range(1, len(sizes)):
        yield bonds[0] * math.prod(sizes[:i]), sizes[i] * bonds[i + 1], bonds[i]


def seconds_of(steps: Steps) -> float:
    """On one core."""
    total = 0.0
    for update, bonds in steps:
        total += _SPLIT_SECONDS / 3
        for rows, columns, rank in splits(update, bonds):
            width = sketch_width(rows, columns, rank)
            total += _SPLIT_SECONDS + _PRODUCT_SECONDS * rows * columns * (8 * width + 100)
            total += _FACTOR_SECONDS * width**2 * (rows + 2 * columns + 2 * width)
    return total


def memory_of(steps: Steps, states: Shapes) -> float:
    merged = (rows * columns for step in steps for rows, columns, _ in splits(*step))
    largest = max((sum(map(math.prod, shapes)) for shapes in states), default=0)
    return _BYTES * (3 * largest + _MERGED_COPIES * thread_count() * max(merged, default=0))


def grown(steps: Steps, states: Shapes, old: int, new: int) -> tuple[Steps, Shapes]:
    """The bond dimensions to expect when their limit rises from ``old`` to ``new``."""

    def larger(bond: int) -> int:
        factor = new / old if bond >= old else _GROWTH ** math.log2(new / old) if bond > 8 else 1
        return min(new, round(bond * factor))

    return (
        [(update, tuple(map(larger, bonds))) for update, bonds in steps],
        [
            [(larger(left), size, larger(right)) for left, size, right in shapes]
            for shapes in states
        ],
    )
