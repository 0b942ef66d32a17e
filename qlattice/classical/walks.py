"""Independent slice lengths from random walks, in time proportional to the volume.

Joining each fork to the one before it on the slice below makes a forest, and the walk around that
forest crosses height n once each way for every fork of slice n. So:

- a rooted cylinder is a walk of 2F steps from height 0 back to 0 whose top is N;
- a strip is a walk of 2F + N steps from height 0 to height N;
- a torus is a spine that winds w times around time, with two forests at each of its forks.

Each sampler fills the rows of ``out`` and returns False if a row took more than ``patience`` tries.
"""

from __future__ import annotations

import math

import numpy as np

from qlattice.kernel_cache import compiled, subroutine


def walk_table(slices: int, steps: int, strip: bool) -> tuple[np.ndarray, np.ndarray]:
    """The chance to step up, by [steps left, has reached the top, height]; ln(walks) by steps."""
    ways = np.full((2, slices + 3), -np.inf)
    ways[1, 1 + slices * strip] = 0
    up = np.zeros((steps + 1, 2, slices + 1))
    totals = np.full(steps + 1, -np.inf)
    with np.errstate(invalid="ignore"):
        for left in range(1, steps + 1):
            ways[0, slices + 1] = ways[1, slices + 1]
            both = np.logaddexp(ways[:, :-2], ways[:, 2:])
            up[left] = np.exp(ways[:, 2:] - both)
            ways[:, 1:-1] = both
            totals[left] = both[0, 0]
    return up, totals


@subroutine()
def choose(rng: np.random.Generator, cumulative: np.ndarray) -> int:
    goal = rng.random() * cumulative[-1]
    low = 0
    high = len(cumulative) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if cumulative[middle] > goal else (middle + 1, high)
    return low


@compiled()
def sample_open(
    rng: np.random.Generator,
    by_steps: np.ndarray,
    up: np.ndarray,
    shortest: int,
    patience: int,
    out: np.ndarray,
) -> bool:
    slices = out.shape[1]
    for lengths in out:
        for tries in range(patience + 1):
            if tries == patience:
                return False
            lengths[:] = 0
            height = reached = 0
            for left in range(choose(rng, by_steps), 0, -1):
                if rng.random() < up[left, reached, height]:
                    height += 1
                    reached |= height == slices
                else:
                    height -= 1
                    lengths[height] += 1
            # A cylinder ends at height 0, and has l_1 / C(T) rooted forms.
            if lengths.min() >= shortest and (height > 0 or rng.random() * lengths[0] < 1):
                break
    return True


@compiled()
def sample_torus(
    rng: np.random.Generator, by_forks: np.ndarray, shortest: int, patience: int, out: np.ndarray
) -> bool:
    slices = out.shape[1]
    steps = np.empty(2 * len(by_forks), np.int8)
    by_turns = np.empty(len(by_forks) // slices)
    for lengths in out:
        for tries in range(patience + 1):
            if tries == patience:
                return False
            forks = choose(rng, by_forks)
            total = 0.0
            base = math.lgamma(forks - slices + 1) + math.lgamma(forks + slices + 1)
            for w in range(1, forks // slices + 1):
                k = w * slices
                total += w * math.exp(
                    base - math.lgamma(forks - k + 1) - math.lgamma(forks + k + 1)
                )
                by_turns[w - 1] = total
            turns = 1 + choose(rng, by_turns[: forks // slices])
            # By the cycle lemma, a shuffled walk read from its lowest point is a row of forests.
            ups = forks - turns * slices
            height = 0
            lowest = 0
            start = 0
            for i in range(2 * forks):
                rises = rng.random() * (2 * forks - i) < ups
                steps[i] = rises
                ups = ups - rises
                height = height + 2 * rises - 1
                if height < lowest:
                    lowest = height
                    start = i + 1
            lengths[:] = turns
            forest = int(rng.random() * 2 * slices)
            depth = 0
            row = forest // 2
            for i in range(start, start + 2 * forks):
                rises = steps[i if i < 2 * forks else i - 2 * forks]
                depth = depth + 2 * rises - 1
                row = row + 2 * rises - 1
                if depth < 0:
                    forest = (forest + 1) % (2 * slices)
                    depth = 0
                    row = forest // 2
                row = 0 if row == slices else slices - 1 if row < 0 else row
                lengths[row] += rises
            if lengths.min() >= shortest:
                break
    return True
