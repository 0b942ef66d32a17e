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

# The states that are fitted to, and the shuffles that are tried to find so many different ones.
_EXAMPLES = 2 * bond_lanes.LANES
_DRAWS = 400
# Of L-BFGS.
_ITERATIONS = 150
_REMEMBERED_STEPS = 60
# About what single precision leaves of a distance of 0. It keeps the logarithm finite.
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
            usual = 2 if own[3].any() else 1
            moves = len(MOVES) if controls < 2 and table[:, 3].any() else usual
            for move in range(moves):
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
        """Starting from the plain formula. ``tick`` gets the share of the work that is done."""
        angles = _Angles(self.h, TunedFormula.plain(self.h, self.time, half_steps))

        def loss(free: np.ndarray) -> tuple[float, np.ndarray]:
            gates, gradient_from = angles.gates(free)
            parts = pool.map(lambda x: self._distance(x, angles.bonds, gates), self.batches)
            distances, slopes = zip(*parts)
            distance = np.sum(distances) + _ROUNDING
            # The logarithm keeps the gradient in scale while the distance falls by decades.
            return np.log(distance), gradient_from(np.sum(slopes, axis=0)) / distance

        done = count(1)
        with thread_pool() as pool, threadpool_limits(1, "blas"):
            best = minimize(
                loss,
                np.zeros(angles.shape).ravel(),
                jac=True,
                method="L-BFGS-B",
                callback=lambda _: tick(next(done) / _ITERATIONS),
                options={"maxiter": _ITERATIONS, "maxcor": _REMEMBERED_STEPS},
            )
        return angles.formula(best.x)


class _Angles:
    """A formula's free parameters. Each layer has its free moves, and two phases for each slice."""

    def __init__(self, h: Hamiltonian, plain: TunedFormula) -> None:
        self._plain = plain
        self._directions = _free_moves(h)
        self.shape = (len(plain.kinds), len(self._directions) + 2 * h.lattice.slices)
        layers, bonds, self._gathered = zip(*plain.placed(h))
        self.bonds = np.array([lattice_bonds(h.lattice).index(bond) for bond in bonds])
        """The number of each gate's bond, in time order."""
        self._layer_and_row = (np.array(layers), np.array([bond.row for bond in bonds]))

    def _moves_and_phases(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        changes, phases = np.hsplit(free.reshape(self.shape), [len(self._directions)])
        moves = np.array(self._plain.moves) + np.tensordot(changes, self._directions, 1)
        return moves, phases.reshape(len(phases), -1, 2)

    def formula(self, free: np.ndarray) -> TunedFormula:
        moves, phases = self._moves_and_phases(free)
        return self._plain.model_copy(update={"moves": moves.tolist(), "phases": phases.tolist()})

    def gates(self, free: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """[gate, k]; and the chain rule, from slopes by gate to the gradient in ``free``."""
        own = self._layer_and_row
        moves, phases = self._moves_and_phases(free)
        unitaries, values, vectors = exponentials(np.tensordot(moves, _MIXED, 1))
        turns = np.exp(-1j * (phases[own] + self._gathered) @ _FORKS.T)[:, None, None]
        gates = (unitaries[own] * turns).astype(np.complex64, order="C")

        def gradient_from(slopes: np.ndarray) -> np.ndarray:
            by_unitary = np.zeros_like(unitaries)
            np.add.at(by_unitary, own, slopes * turns)
            by_exponent = exponent_slopes(values, vectors, by_unitary)
            by_move = np.einsum("...ij,mij->...m", by_exponent, _MIXED)
            by_direction = np.einsum("lskm,askm->la", by_move.real, self._directions)
            by_phase = np.zeros_like(phases)
            np.add.at(by_phase, own, 2 * (slopes * gates).imag.sum(axis=(1, 2)) @ _FORKS)
            return np.hstack([by_direction, by_phase.reshape(len(phases), -1)]).ravel()

        return gates, gradient_from
