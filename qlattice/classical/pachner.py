"""A Markov chain of Pachner moves, each of constant cost.

Fork f owns the triangles 2f (up) and 2f + 1 (down), and each band is a ring of triangles linked
left and right. The first N + 1 forks are not real: their up triangles mark the edge of a strip.

R1 swaps a random triangle with its right neighbour, which is its own inverse. R2 picks one of F
forks and its inverse one of F + 1, so the Hastings ratio is z F / (F + 1). Each triangulation has
F! / C(T) labellings, which gives it the weight 1 / C(T) without C ever being computed.

With β, R1 takes a Metropolis test for the four vertices whose edges it changes. R2 makes a vertex
with four edges, which is a factor on z, and gives an edge to the vertices above and below it.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from qlattice.classical.bands import fill_bands
from qlattice.classical.measure import Measure
from qlattice.geometry.topology import inner_slices
from qlattice.kernel_cache import compiled, subroutine

# At fixed volume, the chain wanders in the potential STIFFNESS (F - forks)².
STIFFNESS = 0.5
_WANDER = 12
# These kernels allocate nothing, and counting references to their arrays would slow each move.
_without_counting = subroutine(_nrt=False)


class PachnerChain:
    """One chain, started from a random uneven profile of about ``start_forks`` forks."""

    def __init__(
        self,
        measure: Measure,
        rng: np.random.Generator,
        largest: int,
        start_forks: int,
        interval: int,
    ) -> None:
        self.measure = measure
        self.rng = rng
        self.interval = interval
        self.periodic = measure.topology != "strip"
        self.torus = measure.topology == "torus"
        volumes = np.arange(largest + 1 + (_WANDER if measure.forks else 0))
        log_ratio = np.full(len(volumes), measure.log_z)
        if measure.forks:
            log_ratio = measure.log_critical_z - STIFFNESS * (2 * (volumes - measure.forks) + 1)
        self.ratio = np.exp(log_ratio.clip(-300, 300)) * volumes / (volumes + 1)
        self.ratio[-1] = 0
        inner = np.isin(range(measure.slices), inner_slices(measure.slices, measure.topology))
        self.weights = np.exp(measure.log_z_shifts - measure.beta * inner), measure.beta * inner
        """For each slice: its factor on the ratio, and its β."""
        shares = rng.dirichlet(np.full(measure.slices, 4.0))
        lengths = measure.min_slice_length + rng.multinomial(
            start_forks - measure.least_forks, shares
        )
        self.lengths = lengths.astype(np.int32)
        self.links = np.zeros((3, 2 * (len(volumes) + measure.slices + 1)), np.int32)
        self._link()

    def _link(self) -> None:
        right, left, slice_of = self.links
        slices = self.measure.slices
        forks = self.lengths.sum()
        bands = np.zeros((1, forks), np.int32)
        fill_bands(self.rng, self.lengths[None], self.periodic, self.torus, bands)
        slice_of[slices + 1 :][:forks] = np.repeat(np.arange(slices), self.lengths)
        rows = [np.arange(a, b) for a, b in pairwise([0, *np.cumsum(self.lengths)])]
        none = np.arange(0)
        for n, (lower, upper) in enumerate(
            pairwise([*rows, rows[0]] if self.torus else [none, *rows, none])
        ):
            passed = bands[0, lower]
            if self.torus:
                upper = np.roll(upper, -passed[0])
                passed = passed - passed[0]
            ring = np.insert(2 * upper + 1, passed, 2 * lower) + 2 * (slices + 1)
            ring = ring if self.periodic else np.append(ring, 2 * n)
            right[ring] = np.roll(ring, -1)
            left[ring] = np.roll(ring, 1)

    def attempt(self, moves: int) -> int:
        """Attempt this many moves, and return how many were made."""
        return attempt_moves(
            self.rng,
            self.links,
            self.lengths,
            self.ratio,
            self.weights,
            self.measure.min_slice_length,
            moves,
        )

    def fill(self, lengths: np.ndarray, bands: np.ndarray) -> None:
        """Write a sample to each row, ``interval`` attempts apart. ``bands`` may be empty."""
        rules = (self.measure.min_slice_length, self.interval, self.measure.forks or 0)
        _sample(
            self.rng,
            self.links,
            self.lengths,
            self.ratio,
            self.weights,
            rules,
            self.periodic,
            self.torus,
            lengths,
            bands,
        )

    @property
    def arrays(self) -> list[np.ndarray]:
        """With ``generators``, the whole state of the chain."""
        return [self.links, self.lengths]

    @property
    def generators(self) -> list[np.random.Generator]:
        return [self.rng]


@_without_counting
def _coordination(right: np.ndarray, fork: int, first: int) -> int:
    """Of the vertex on the right of a fork; 0 on the edge of a strip."""
    edges = 4
    for side in range(2):
        triangle = right[2 * fork + side]
        while triangle >= 2 * first and triangle & 1 != side:
            triangle = right[triangle]
            edges = edges + 1
        if triangle < 2 * first:
            return 0
    return edges


@_without_counting
def _curvature_change(right: np.ndarray, fork: int, first: int, gain: int) -> float:
    """Of (6 − c)² / c, if the vertex on the right of a fork gains edges."""
    c = _coordination(right, fork, first) if fork >= first else 0
    return (6 - c - gain) ** 2 / (c + gain) - (6 - c) ** 2 / c if c else 0.0


@_without_counting
def _nearest_on_left(left: np.ndarray, triangle: int, side: int, first: int) -> int:
    """The fork of the nearest up (0) or down (1) triangle, or the edge of a strip."""
    triangle = left[triangle]
    while triangle >= 2 * first and triangle & 1 != side:
        triangle = left[triangle]
    return triangle >> 1


@_without_counting
def _tips_factor(links: np.ndarray, betas: np.ndarray, fork: int, gain: int) -> float:
    """The change of the weight if the vertices at the tips of a fork's triangles gain an edge."""
    first = len(betas) + 1
    row = links[2, fork]
    above = betas[(row + 1) % len(betas)]
    below = betas[row - 1]
    top = _nearest_on_left(links[1], 2 * fork, 1, first) if above else 0
    bottom = _nearest_on_left(links[1], 2 * fork + 1, 0, first) if below else 0
    if top == bottom:  # On a torus of two slices.
        return np.exp(-above * _curvature_change(links[0], top, first, 2 * gain))
    return np.exp(
        -above * _curvature_change(links[0], top, first, gain)
        - below * _curvature_change(links[0], bottom, first, gain)
    )


@_without_counting
def _bending(links: np.ndarray, betas: np.ndarray, triangle: int, gain: int) -> float:
    """The change of the action if the vertex on a triangle's right gains an edge from its left."""
    first = len(betas) + 1
    fork = triangle >> 1
    right = links[0]
    beta = betas[links[2, fork]]
    previous = _nearest_on_left(links[1], triangle, triangle & 1, first)
    if beta == 0 or previous == fork:
        return 0.0
    return beta * (
        _curvature_change(right, fork, first, gain)
        + _curvature_change(right, previous, first, -gain)
    )


@compiled(_nrt=False)
def attempt_moves(
    rng: np.random.Generator,
    links: np.ndarray,
    lengths: np.ndarray,
    ratio: np.ndarray,
    weights: tuple[np.ndarray, np.ndarray],
    shortest: int,
    moves: int,
) -> int:
    right = links[0]
    left = links[1]
    slice_of = links[2]
    first = len(lengths) + 1
    forks = lengths.sum()
    made = 0
    factors, betas = weights
    bends = betas.any()
    for _ in range(moves):
        # Half of the attempts are flips, a quarter splits and a quarter merges.
        pick = int(rng.random() * 4 * forks)
        if pick < 2 * forks:
            this = 2 * first + pick
            that = right[this]
            if (this ^ that) & 1 and that >= 2 * first and right[that] != this:
                if bends:
                    change = _bending(links, betas, this, -1) + _bending(links, betas, that, 1)
                    if change > 0 and rng.random() >= np.exp(-change):
                        continue
                before = left[this]
                after = right[that]
                right[before] = that
                right[that] = this
                right[this] = after
                left[that] = before
                left[this] = that
                left[after] = this
                made += 1
        elif pick < 3 * forks:
            fork = first + pick - 2 * forks
            twin = first + forks
            tips = _tips_factor(links, betas, fork, 1) if bends else 1.0
            if rng.random() < ratio[forks] * factors[slice_of[fork]] * tips:
                for side in range(2):
                    this = 2 * fork + side
                    that = 2 * twin + side
                    after = right[this]
                    right[this] = that
                    right[that] = after
                    left[that] = this
                    left[after] = that
                slice_of[twin] = slice_of[fork]
                lengths[slice_of[fork]] += 1
                forks = forks + 1
                made = made + 1
        else:
            fork = first + pick - 3 * forks
            twin = right[2 * fork] >> 1
            if right[2 * fork] != 2 * twin or right[2 * fork + 1] != 2 * twin + 1:
                continue
            row = slice_of[fork]
            if lengths[row] <= shortest:
                continue
            tips = _tips_factor(links, betas, fork, -1) if bends else 1.0
            if rng.random() * ratio[forks - 1] * factors[row] >= tips:
                continue
            lengths[row] -= 1
            forks = forks - 1
            made = made + 1
            last = first + forks
            for side in range(2):
                this = 2 * fork + side
                that = 2 * twin + side
                right[this] = right[that]
                left[right[this]] = this
                if last != twin:  # The last fork takes the free number, to keep the numbers dense.
                    before = left[2 * last + side]
                    after = right[2 * last + side]
                    if after == 2 * last + side:
                        before = after = that
                    right[before] = that
                    right[that] = after
                    left[that] = before
                    left[after] = that
            slice_of[twin] = slice_of[last]
    return made


@subroutine()
def _read_bands(
    links: np.ndarray, lengths: np.ndarray, periodic: bool, torus: bool, out: np.ndarray
) -> None:
    right = links[0]
    slice_of = links[2]
    root = len(lengths) + 1
    place = 0
    while slice_of[root] != 0:
        root += 1
    start = 2 * root
    for n in range(len(lengths) - (not torus)):
        length = lengths[n]
        upper = lengths[(n + 1) % len(lengths)]
        triangle = start if periodic else right[2 * n + 2]
        passed = 0
        twist = 0
        for _ in range(length + upper):
            if triangle & 1:
                start = triangle - 1 if passed == 0 else start
                twist = (upper - passed) % upper if triangle == 2 * root + 1 else twist
                passed += 1
            else:
                out[place] = passed
                place += 1
            triangle = right[triangle]
        for i in range(place - length, place):
            out[i] += twist


@compiled()
def _sample(
    rng: np.random.Generator,
    links: np.ndarray,
    lengths: np.ndarray,
    ratio: np.ndarray,
    weights: tuple[np.ndarray, np.ndarray],
    rules: tuple[int, int, int],
    periodic: bool,
    torus: bool,
    out_lengths: np.ndarray,
    out_bands: np.ndarray,
) -> None:
    shortest, interval, target = rules
    for sample in range(len(out_lengths)):
        attempt_moves(rng, links, lengths, ratio, weights, shortest, interval)
        # Wait whole intervals. Stopping at the first return to the target volume would be biased.
        while target and lengths.sum() != target:
            attempt_moves(rng, links, lengths, ratio, weights, shortest, interval)
        for n in range(len(lengths)):
            out_lengths[sample, n] = lengths[n]
        if out_bands.shape[1]:
            _read_bands(links, lengths, periodic, torus, out_bands[sample])
