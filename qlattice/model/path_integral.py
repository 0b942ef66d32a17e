"""The path-integral state Σ z^(F/2) |λ⟩ over the rooted forms λ of a cylinder lattice.

In qubit order it is a Markov chain. Its state has one bit for the latest site of each slice, and
above them one for whether the last slice has been reached.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from qlattice.errors import InputError, check_int
from qlattice.geometry.couplings import Kappa, by_slice, check_kappa
from qlattice.geometry.lattice import ForkLattice

# The chain has 2^(slices + 1) states.
MAX_SLICES = 8
MAX_SITES = 4096


class PathIntegralState:
    """The conditional probabilities of the chain, from one backward pass."""

    def __init__(self, lattice: ForkLattice, kappa: Kappa) -> None:
        if lattice.topology != "cylinder":
            raise InputError(f"a {lattice.topology} has no rooted forms; use a cylinder")
        check_int("slices", lattice.slices, most=MAX_SLICES)
        check_int("columns", lattice.columns, most=MAX_SITES // lattice.slices)
        kappas = by_slice(check_kappa(kappa, lattice.slices, 20), lattice.slices)
        self.lattice = lattice
        self.z = [math.exp(2 * value) for value in kappas]
        self.states = np.arange(2 << lattice.slices)
        self.chances = self._backward(1.0)[0]
        """[qubit, state]: the chance of a fork."""

    def successors(self, qubit: int) -> tuple[np.ndarray, np.ndarray]:
        """The next state without a fork on this qubit, and with one."""
        bit = 1 << qubit % self.lattice.slices
        top = 1 << self.lattice.slices
        return self.states & ~bit, self.states | bit | top * (2 * bit == top)

    def _backward(self, first_slice_factor: float) -> tuple[np.ndarray, float]:
        """The chances and ln of the total weight, with an extra factor for each fork of slice 1."""
        slices = self.lattice.slices
        future = 1.0 * (self.states >> slices)
        log_total = 0.0
        chances = np.zeros((self.lattice.num_qubits, len(self.states)))
        for qubit in reversed(range(len(chances))):
            row = qubit % slices
            empty, filled = self.successors(qubit)
            supported = (self.states & (7 << row >> 1) & (2**slices - 1) > 0) | (qubit == 0)
            fork = supported * self.z[row] * (1 if row else first_slice_factor) * future[filled]
            future = fork + future[empty] * (qubit > 0)
            np.divide(fork, future, out=chances[qubit], where=future > 0)
            log_total += math.log(future.max())
            future = future / future.max()
        return chances, log_total + math.log(future[0])

    def _step(self, qubit: int) -> list[sparse.csr_array]:
        """[bit][state, next state]: the amplitudes of the matrix product state."""
        chances = (1 - self.chances[qubit], self.chances[qubit])
        shape = (len(self.states),) * 2
        return [
            sparse.csr_array((np.sqrt(p), (self.states, to)), shape)
            for p, to in zip(chances, self.successors(qubit))
        ]

    @cached_property
    def occupancy(self) -> np.ndarray:
        """[qubit, state]: the chance that the chain is in the state just before this qubit."""
        rows = [1.0 * (self.states == 0)]
        for qubit in range(self.lattice.num_qubits - 1):
            rows.append(sum(rows[-1] @ matrix**2 for matrix in self._step(qubit)))
        return np.array(rows)

    def amplitudes(self, limit: int) -> dict[str, complex]:
        """Every rooted form with its amplitude, for exact evolution on small lattices."""
        count = check_int("the number of qubits", self.lattice.num_qubits, most=62)
        arrays = np.zeros(1, int)
        states = np.zeros(1, int)
        weights = np.ones(1)
        for qubit in range(count):
            chances = self.chances[qubit, states]
            weights = np.concatenate([weights * (1 - chances), weights * chances])
            arrays = np.concatenate([arrays, arrays | 1 << qubit])[weights > 0]
            states = np.concatenate([to[states] for to in self.successors(qubit)])[weights > 0]
            weights = weights[weights > 0]
            check_int("the number of rooted forms", len(weights), most=limit)
        return {f"{array:0{count}b}": math.sqrt(weight) for array, weight in zip(arrays, weights)}

    def entanglement_entropies(self) -> np.ndarray:
        """In nats, across the cut after each column but the last."""
        # Pasts that end in different states are orthogonal, so only the futures' overlaps matter.
        overlaps = np.ones((len(self.states),) * 2)
        entropies = []
        for qubit in range(self.lattice.num_qubits - 1, 0, -1):
            overlaps = np.sum([m @ (m @ overlaps).T for m in self._step(qubit)], axis=0)
            if qubit % self.lattice.slices == 0:
                roots = np.sqrt(self.occupancy[qubit])
                values = np.linalg.eigvalsh(roots[:, None] * overlaps * roots).clip(1e-300)
                entropies.append(max(0.0, -float(values @ np.log(values))))
        return np.array(entropies[::-1])

    def log_held_weight(self) -> float:
        """ln Σ z^F / l_1 over the rooted forms that fit: the part of Z that the lattice holds."""
        # 1/l is the integral of x^(l-1) from 0 to 1, for which Gauss's rule is exact.
        nodes, weights = np.polynomial.legendre.leggauss(min(self.lattice.columns // 2 + 1, 64))
        terms = [
            self._backward(x)[1] + math.log(w / x) for x, w in zip((nodes + 1) / 2, weights / 2)
        ]
        return float(np.logaddexp.reduce(terms))
