"""The direct sampler: independent slice lengths, then independent bands between them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from qlattice.classical.bands import fill_bands
from qlattice.classical.closed_forms import log_counts, log_torus_counts
from qlattice.classical.exact import ExactSolution
from qlattice.classical.transfer import MAX_ENTRIES
from qlattice.classical.walks import choose, sample_open, sample_torus, walk_table
from qlattice.errors import InputError
from qlattice.kernel_cache import compiled

DrawLengths = Callable[[np.random.Generator, np.ndarray], object]
_PILOT_SEED = 0


def length_sampler(exact: ExactSolution) -> DrawLengths:
    """Walks where few of them are rejected, else the tables of the exact solution."""
    measure = exact.measure
    if measure.beta:
        raise InputError("the direct sampler cannot take beta; use the Pachner sampler")
    if not measure.is_uniform:
        return _table_sampler(exact)
    walk = _walk_sampler(exact)
    pilot = np.empty((8, measure.slices), np.int32)
    if not walk(np.random.default_rng(_PILOT_SEED), 200, pilot):
        try:
            return _table_sampler(exact)
        except InputError:
            if not walk(
                np.random.default_rng(_PILOT_SEED), 10**9 // exact.largest_volume // 8, pilot
            ):
                raise InputError(
                    "the direct sampler would reject nearly all it draws here; "
                    "use the Pachner sampler"
                ) from None
    return lambda rng, out: walk(rng, 2**62, out)


def _walk_sampler(exact: ExactSolution) -> Callable[[np.random.Generator, int, np.ndarray], bool]:
    measure = exact.measure
    largest = exact.largest_volume
    slices = measure.slices
    shortest = measure.min_slice_length

    def cumulative(counts: np.ndarray, forks: np.ndarray) -> np.ndarray:
        logs = np.where(
            forks >= (measure.forks or measure.least_forks), counts + measure.log_z * forks, -np.inf
        )
        return np.cumsum(np.exp(logs - logs.max()))

    if measure.topology == "torus":
        if measure.forks:
            counts = np.full(largest + 1, logsumexp(log_torus_counts(slices, largest)))
        else:
            counts = log_counts(slices, largest, "torus")
        by_forks = cumulative(counts, np.arange(largest + 1))
        return lambda rng, patience, out: sample_torus(rng, by_forks, shortest, patience, out)
    if 4 * largest * slices > 2 * MAX_ENTRIES:
        raise InputError(
            f"the direct sampler cannot hold {largest:,} forks on {slices} open slices; "
            "use fewer, or the Pachner sampler"
        )
    extra = slices * (measure.topology == "strip")
    up, counts = walk_table(slices, 2 * largest + extra, bool(extra))
    by_steps = cumulative(counts, (np.arange(len(counts)) - extra) // 2)
    return lambda rng, patience, out: sample_open(rng, by_steps, up, shortest, patience, out)


def _table_sampler(exact: ExactSolution) -> DrawLengths:
    chain = exact.length_chain
    first = np.cumsum((chain.forward[0] * chain.backward[0]).sum(axis=(0, 2)))
    tables = (first, chain.bands, np.array(chain.backward))
    return lambda rng, out: _sample_tables(rng, *tables, exact.measure.min_slice_length, out)


@compiled()
def _sample_tables(
    rng: np.random.Generator,
    first: np.ndarray,
    bands: np.ndarray,
    backward: np.ndarray,
    shortest: int,
    out: np.ndarray,
) -> None:
    cumulative = np.empty(len(first))
    for lengths in out:
        used = length = choose(rng, first)
        start = length if backward.shape[1] > 1 else 0
        lengths[0] = shortest + length
        for n in range(1, len(lengths)):
            options = min(len(first), backward.shape[3] - used)
            total = 0.0
            for k in range(options):
                total += bands[(n - 1) % len(bands), length, k] * backward[n, start, k, used + k]
                cumulative[k] = total
            length = choose(rng, cumulative[:options])
            lengths[n] = shortest + length
            used = used + length


class DirectSampler:
    """A stream of independent triangulations, with the interface of a chain."""

    def __init__(self, draw: DrawLengths, topology: str, rng: np.random.Generator) -> None:
        self.draw = draw
        self.topology = topology
        # Two generators keep the stream the same however it is cut into batches.
        self.generators = rng.spawn(2)
        self.arrays: list[np.ndarray] = []

    def fill(self, lengths: np.ndarray, bands: np.ndarray) -> None:
        self.draw(self.generators[0], lengths)
        if bands.shape[1]:
            fill_bands(
                self.generators[1],
                lengths,
                self.topology != "strip",
                self.topology == "torus",
                bands,
            )
