"""Draw shots from a matrix product state, many at a time."""

from __future__ import annotations

from collections import Counter
from concurrent.futures import Executor

import numpy as np

from qlattice.simulation.mps.state import MatrixProductState
from qlattice.simulation.samples import Counts, tally_of

_SHOTS_AT_ONCE = 1250


def draw_shots(
    state: MatrixProductState, measured: list[int], shots: int, seed: int, pool: Executor
) -> Counts:
    """With one seed, two states that are nearly equal give nearly the same shots."""
    qubits = [q for site in state.sites for q in site]
    columns = np.argsort(qubits)[np.searchsorted(sorted(qubits), measured)]

    def draw(start: int) -> Counts:
        rng = np.random.default_rng([seed, start])
        return tally_of(_draw_bits(state, min(_SHOTS_AT_ONCE, shots - start), rng)[:, columns])

    counts = Counter[str]()
    for part in pool.map(draw, range(0, shots, _SHOTS_AT_ONCE)):
        counts.update(part)
    return dict(sorted(counts.items()))


def _draw_bits(state: MatrixProductState, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Site by site. Shots that agree so far share one row of ``prefixes``."""
    prefixes = np.ones((1, 1), state.tensors[0].dtype)
    row = np.zeros(shots, int)
    bits = []
    for site, tensor in zip(state.sites, state.tensors):
        size = tensor.shape[1]
        longer = (prefixes @ tensor.reshape(len(tensor), -1)).reshape(len(prefixes) * size, -1)
        parts = longer.view(longer.real.dtype)
        chances = np.einsum("ij,ij->i", parts, parts)
        limits = chances.reshape(-1, size).cumsum(axis=1, dtype=float)[row]
        outcome = (limits[:, :-1] <= rng.random((shots, 1)) * limits[:, -1:]).sum(axis=1)
        chosen, row = np.unique(row * size + outcome, return_inverse=True)
        prefixes = longer[chosen] / np.sqrt(chances[chosen, None])
        bits.append((outcome[:, None] >> np.arange(len(site))[::-1] & 1).astype(np.uint8))
    return np.hstack(bits)
