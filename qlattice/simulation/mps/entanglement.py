"""Entanglement entropies of a matrix product state, whose chain may be folded."""

from __future__ import annotations

from concurrent.futures import Executor

import numpy as np

from qlattice.model.entanglement import entropy_of
from qlattice.simulation.mps.state import MatrixProductState
from qlattice.simulation.mps.updates import Update


def entropies(state: MatrixProductState, cuts: tuple[int, ...], pool: Executor) -> np.ndarray:
    """For each cut, the sites on its two sides are sorted apart in a copy of the state.

    Each side keeps its order. So on a folded ring, no cut on the way crosses the ring more than
    twice, and the bonds stay about as large as they were.
    """
    state = state.fork()
    state.history = []
    found = []
    for cut in cuts:
        leading_side = state.sites[0][0] < cut
        sites = list(state.sites)
        swaps = []
        gathered = 0
        for start, site in enumerate(state.sites):
            if (site[0] < cut) == leading_side:
                for place in reversed(range(gathered, start)):
                    pair = tuple(sites[place : place + 2])
                    sites[place : place + 2] = pair[::-1]
                    swaps.append(Update(place, pair, pair[::-1]))
                gathered += 1
        state.evolve(swaps, pool, lambda _: None)
        found.append(entropy_of(state.schmidt_values[gathered].astype(float) ** 2))
    return np.array(found)
