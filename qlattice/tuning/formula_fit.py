"""Fit the angles of a formula to exact evolution, from states that are like the start state."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import count

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

from qlattice.geometry.lattice import ForkLattice
from qlattice.model.bonds import lattice_bonds
from qlattice.model.evolution import Evolution, state_vector
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.simulation.kernels import bond_lanes
from qlattice.simulation.kernels.adjoint import exponent_slopes, exponentials
from qlattice.threads import thread_pool
from qlattice.tuning.tuned_formula import MOVES, TunedFormula

_EXAMPLES = 2 * bond_lanes.LANES
_DRAWS = 400
_ITERATIONS = 150
_ROUNDING = 1e-9
# Which of a and b are set, in the three states that a bond mixes.
_FORKS = np.array([[1, 0], [0, 1], [1, 1]])
_MIXED = MOVES[:, 1:, 1:]


def examples_like(lattice: ForkLattice, starts: Sequence[Mapping[str, complex]]) -> np.ndarray:
    """[basis state, example]: the starts, with the sites of each slice shuffled.

    The starts themselves and their translations are left out, unless shuffling gives nothing else.
    So the error that is then measured for the start is not one that was fitted.
    """
    rng = np.random.default_rng(0)
    slices = lattice.slices
    columns = lattice.columns
    vectors = [state_vector(lattice, start) for start in starts]
    in_order = np.tile(np.arange(columns), (slices, 1))

    def moved(vector: np.ndarray, to: np.ndarray) -> np.ndarray:
        qubits = (to * slices + np.arange(slices)[:, None]).T.ravel()
        axes = lattice.num_qubits - 1 - qubits[::-1]
        return vector.reshape([2] * lattice.num_qubits).transpose(axes).ravel()

    def translations(vector: np.ndarray, stride: int) -> set[bytes]:
        return {
            moved(vector, (in_order + m) % columns).tobytes() for m in range(0, columns, stride)
        }

    seen = set[bytes]().union(*(translations(vector, 1) for vector in vectors))
    found: list[np.ndarray] = []
    for draw in range(_DRAWS):
        vector = moved(vectors[draw % len(vectors)], rng.permuted(in_order, axis=1))
        if len(found) < _EXAMPLES and vector.tobytes() not in seen:
            seen |= translations(vector, 2)  # The formula treats these alike.
            found.append(vector)
    return np.resize(found or vectors, (_EXAMPLES, len(vectors[0]))).T


def _free_moves(h: Hamiltonian) -> np.ndarray:
    """[angle, slice, k, move]: directions in which a bond needs no more gates than it has.

    Values of k that the Hamiltonian treats alike stay alike, and without splits the slices keep
    their lengths. A bond with one control can do anything in 8 CZs.
    """
    table = h.bond_table()
    found = []
    for row, controls in sorted({(x.row, x.controls) for x in lattice_bonds(h.lattice)}):
        seen = table[: controls + 1]
        for own in np.unique(seen, axis=0):
            alike = np.flatnonzero((seen == own).all(axis=(1, 2)))
            moves = range(len(MOVES) if controls < 2 and table[:, 3].any() else 1 + own[3].any())
            for move in moves:
                found.append(np.zeros((h.lattice.slices, 3, len(MOVES))))
                found[-1][row, alike, move] = 1
    return np.array(found)


class FormulaFit:
    """``classes`` numbers the basis states; those of one class count as the same answer."""

    def __init__(
        self, h: Hamiltonian, time: float, examples: np.ndarray, classes: np.ndarray
    ) -> None:
        self.h = h
        self.time = time
        self.triples = bond_lanes.Triples.of(h.lattice)
        self.classes = classes
        self.totals = csr_array(
            (np.ones(len(classes), np.float32), (classes, np.arange(len(classes))))
        )
        evolution = Evolution(h)
        exact = np.transpose([evolution.evolve(x.copy(), time) for x in examples.T])
        self.batches = [
            (bond_lanes.packed(start), self._roots(bond_lanes.packed(end)))
            for start, end in zip(
                *(np.hsplit(x, _EXAMPLES // bond_lanes.LANES) for x in (examples, exact))
            )
        ]

    def _roots(self, state: np.ndarray) -> np.ndarray:
        return np.sqrt(self.totals @ (state[:, 0] ** 2 + state[:, 1] ** 2) + 1e-12)

    def _distance(
        self, batch: tuple[np.ndarray, np.ndarray], bonds: np.ndarray, gates: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Hellinger's, squared, and G with d(distance) = 2 Re Σ G d(gates)."""
        state = batch[0].copy()
        wanted = batch[1]
        bond_lanes.forward(state.ravel(), self.triples, bonds, gates)
        roots = self._roots(state)
        excess = roots - wanted
        image = state * (excess / roots)[self.classes, None]
        inverses = np.ascontiguousarray(gates.conj().swapaxes(-1, -2))
        slopes = bond_lanes.backward(state.ravel(), image.ravel(), self.triples, bonds, inverses)
        return float(np.sum(excess**2, dtype=float)), slopes

    def fitted(self, half_steps: int, tick: Callable[[float], None]) -> TunedFormula:
        plain = TunedFormula.plain(self.h, self.time, half_steps)
        free = _free_moves(self.h)
        layers, bonds, gathered = zip(*plain.placed(self.h))
        numbers = np.array([lattice_bonds(self.h.lattice).index(bond) for bond in bonds])
        own = np.array(layers), np.array([bond.row for bond in bonds])
        usual = np.array(plain.moves)
        shape = (len(plain.kinds), len(free) + 2 * free.shape[1])

        def angles(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            moves, phases = np.hsplit(x.reshape(shape), [len(free)])
            return usual + np.tensordot(moves, free, 1), phases.reshape(shape[0], -1, 2)

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            moves, phases = angles(x)
            unitaries, values, vectors = exponentials(np.tensordot(moves, _MIXED, 1))
            turns = np.exp(-1j * (phases[own] + gathered) @ _FORKS.T)[:, None, None]
            gates = (unitaries[own] * turns).astype(np.complex64, order="C")
            parts = pool.map(lambda batch: self._distance(batch, numbers, gates), self.batches)
            distance, slopes = (np.sum(part, axis=0) for part in zip(*parts))
            by_unitary = np.zeros_like(unitaries)
            by_phase = np.zeros_like(phases)
            np.add.at(by_unitary, own, slopes * turns)
            np.add.at(by_phase, own, 2 * (slopes * gates).imag.sum(axis=(1, 2)) @ _FORKS)
            by_move = np.einsum(
                "...ij,mij->...m", exponent_slopes(values, vectors, by_unitary), _MIXED
            )
            gradient = np.hstack(
                [np.einsum("lskm,askm->la", by_move.real, free), by_phase.reshape(shape[0], -1)]
            )
            return np.log(distance + _ROUNDING), gradient.ravel() / (distance + _ROUNDING)

        done = count(1)
        with thread_pool() as pool, threadpool_limits(1, "blas"):
            best = minimize(
                loss,
                np.zeros(shape).ravel(),
                jac=True,
                method="L-BFGS-B",
                callback=lambda _: tick(next(done) / _ITERATIONS),
                options={"maxiter": _ITERATIONS, "maxcor": 60},
            )
        moves, phases = angles(best.x)
        return plain.model_copy(update={"moves": moves.tolist(), "phases": phases.tolist()})
