"""A matrix product state, and the updates that change it.

Every tensor is kept right-normalised, with the Schmidt values to its left beside it (Hastings,
2009). So updates on disjoint sites can run at once, and nothing is divided by a small number.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from copy import copy
from functools import lru_cache

import numpy as np

from qlattice.simulation.mps.ordering import Site
from qlattice.simulation.mps.splitting import Truncation, leading_vectors
from qlattice.simulation.mps.updates import Update, side_by_side
from qlattice.simulation.programs import Gate

# Up to this many qubits, the gates of an update are multiplied into one matrix first.
_WIDEST_FUSED = 8
# Below this many numbers in its tensors, an update is not worth handing to a thread.
_WORTH_A_THREAD = 4000


class MatrixProductState:
    """Starts as |0…0⟩. ``tensors[i]`` has the axes (left bond, site, right bond)."""

    def __init__(self, sites: list[Site], truncation: Truncation) -> None:
        self.sites = list(sites)
        self.truncation = truncation
        self.tensors: list[np.ndarray] = [
            np.eye(2 ** len(s), 1, dtype=truncation.dtype)[None] for s in sites
        ]
        self.schmidt_values = [np.ones(1) for _ in sites]
        self.discarded_weight = 0.0
        self.largest_bond = 1
        self.history: list[tuple[Update, tuple[int, ...]]] = []
        """Each update, of forks too, with the bond dimensions around and between its sites."""

    def fork(self) -> MatrixProductState:
        other = copy(self)
        other.sites = list(self.sites)
        other.tensors = list(self.tensors)
        other.schmidt_values = list(self.schmidt_values)
        return other

    def evolve(self, updates: list[Update], pool: Executor, done: Callable[[int], None]) -> None:
        """``done`` is told the number of updates in each round as it ends."""
        for turn in side_by_side(updates):
            is_large = max(self.tensors[p].size for u in turn for p in u.places) > _WORTH_A_THREAD
            for update, lost in zip(turn, (pool.map if is_large else map)(self._update, turn)):
                bonds = tuple(len(self.tensors[place]) for place in update.places)
                self.history.append((update, (*bonds, self.tensors[update.places[-1]].shape[2])))
                self.discarded_weight += lost
                self.largest_bond = max(self.largest_bond, *bonds)
            done(len(turn))

    def _update(self, update: Update) -> float:
        first = update.first
        places = update.places
        merged = self.tensors[first]
        old_bonds = [len(self.tensors[place]) for place in places]
        for place in places[1:]:
            tensor = self.tensors[place]
            merged = merged.reshape(-1, len(tensor)) @ tensor.reshape(len(tensor), -1)
        left = old_bonds[0]
        right = self.tensors[places[-1]].shape[2]
        merged = _transformed(merged.reshape(left, -1, right), update)
        lost = 0.0
        weights = self.schmidt_values[first].astype(merged.real.dtype)[:, None]
        for offset in range(len(places) - 1, 0, -1):
            size = 2 ** len(update.after[offset])
            rest = merged.reshape(-1, size * right)
            weighted = (weights * merged.reshape(left, -1)).reshape(rest.shape)
            guess = 2 * max(old_bonds[offset], min(left, right))
            vectors, values, weight = leading_vectors(weighted, self.truncation, guess)
            self.tensors[first + offset] = vectors.conj().T.reshape(-1, size, right)
            norm = float(np.linalg.norm(values))
            self.schmidt_values[first + offset] = values / norm
            merged = rest @ (vectors / norm)
            right = len(values)
            lost = lost + weight
        self.tensors[first] = merged.reshape(left, -1, right)
        self.sites[first : first + len(places)] = update.after
        return lost

    def normalise(self) -> None:
        """Restore the exact right-normalised form, which truncations disturb. Reading needs it."""
        for place in range(len(self.tensors) - 1, 0, -1):
            tensor = self.tensors[place]
            rows, rest = np.linalg.qr(tensor.reshape(len(tensor), -1).T)
            self.tensors[place] = np.ascontiguousarray(rows.T).reshape(-1, *tensor.shape[1:])
            self.tensors[place - 1] = self.tensors[place - 1] @ (rest.T / abs(rest).max())
        self.tensors[0] = self.tensors[0] / np.linalg.norm(self.tensors[0])

    def probabilities(self, measured: list[int]) -> np.ndarray:
        """Of every outcome, with ``measured[i]`` as bit i. For few qubits only."""
        vector = np.ones((1, 1))
        for tensor in self.tensors:
            vector = vector.reshape(-1, len(tensor)) @ tensor.reshape(len(tensor), -1)
        qubits = [q for site in self.sites for q in site]
        axes = [qubits.index(q) for q in reversed(measured)]
        axes += [axis for axis in range(len(qubits)) if axis not in axes]
        chances = (abs(vector) ** 2).reshape([2] * len(qubits)).transpose(axes)
        return chances.reshape(2 ** len(measured), -1).sum(axis=1, dtype=float)


def _transformed(merged: np.ndarray, update: Update) -> np.ndarray:
    """Apply the gates to the middle axis, and put its qubits in their new order."""
    before, after = ([q for site in sites for q in site] for sites in (update.before, update.after))
    gates = tuple(Gate(g.kind, tuple(map(before.index, g.qubits)), g.data) for g in update.gates)
    if len(gates) > 1 and len(before) <= _WIDEST_FUSED:
        merged = _fused(gates, len(before)).astype(merged.dtype) @ merged
    else:
        merged = _applied(gates, merged)
    if before == after:
        return merged
    tensor = merged.reshape(len(merged), *[2] * len(before), -1)
    return tensor.transpose(0, *(1 + before.index(q) for q in after), -1).reshape(merged.shape)


@lru_cache(maxsize=64)
def _fused(gates: tuple[Gate, ...], width: int) -> np.ndarray:
    return _applied(gates, np.eye(2**width, dtype=complex)[None])[0]


def _applied(gates: tuple[Gate, ...], merged: np.ndarray) -> np.ndarray:
    """Here a gate's qubits are places in the middle axis, from its highest bit."""
    shape = (len(merged), *[2] * (merged.shape[1].bit_length() - 1), merged.shape[2])
    tensor = merged.reshape(shape)
    for gate in gates:
        axes = [1 + q for q in reversed(gate.qubits)]
        matrix = gate.matrix.astype(merged.dtype)
        moved = np.moveaxis(tensor, axes, range(len(axes)))
        product = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
        tensor = np.moveaxis(product, range(len(axes)), axes)
    return tensor.reshape(merged.shape)
