"""The lowest matrix product state of a given bond dimension, by one-site DMRG (White, 1992).

Each tensor is real, and has the axes (left bond, bit, right bond).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

Tensors = list[np.ndarray]
# The neighbours change in every pass, so a few steps for each tensor are enough.
_LANCZOS_STEPS = 12
_MOST_PASSES = 60
# New states of a bond start with about this amplitude.
_NOISE = 1e-3


def widened(tensors: Tensors, bond_dimension: int, rng: np.random.Generator) -> Tensors:
    """The state with larger bonds, whose new entries are small and random."""
    count = len(tensors)
    bonds = [min(bond_dimension, 2 ** min(cut, count - cut)) for cut in range(count + 1)]
    wider = []
    for tensor, left, right in zip(tensors, bonds, bonds[1:]):
        new = _NOISE * rng.standard_normal((left, 2, right))
        new[: tensor.shape[0], :, : tensor.shape[2]] = tensor
        wider.append(new)
    return wider


def _half_product(left: np.ndarray, operator: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """An environment has the axes (bra, operator, ket). This has (bra, bit, operator, ket)."""
    opened = (left.reshape(-1, len(tensor)) @ tensor.reshape(len(tensor), -1)).reshape(
        len(left), -1, tensor.shape[2]
    )
    matrix = operator.transpose(2, 1, 0, 3).reshape(-1, opened.shape[1])
    return (matrix @ opened).reshape(len(left), 2, -1, tensor.shape[2])


def _extended(left: np.ndarray, operator: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    return np.tensordot(tensor, _half_product(left, operator, tensor), ((0, 1), (0, 1)))


def _lowered(
    left: np.ndarray, operator: np.ndarray, right: np.ndarray, tensor: np.ndarray
) -> tuple[float, np.ndarray]:
    """The lowest energy and tensor within a few Lanczos steps of this one."""
    closing = right.reshape(len(right), -1).T
    basis = np.zeros((min(_LANCZOS_STEPS, tensor.size), tensor.size))
    diagonal = []
    norms = []
    vector = tensor.ravel()
    for step in range(len(basis)):
        norms.append(np.linalg.norm(vector))
        if step and norms[-1] < 1e-9:
            break
        basis[step] = vector / norms[-1]
        half = _half_product(left, operator, basis[step].reshape(tensor.shape))
        vector = (half.reshape(2 * len(left), -1) @ closing).ravel()
        diagonal.append(basis[step] @ vector)
        for _ in range(2):  # Once is not enough where little of the vector is left.
            vector -= basis @ vector @ basis
    energies, mixtures = eigh_tridiagonal(diagonal, norms[1 : len(diagonal)])
    return float(energies[0]), (mixtures[:, 0] @ basis[: len(diagonal)]).reshape(tensor.shape)


class _Chain:
    """Every pass runs from left to right, and then the chain is turned round."""

    def __init__(self, operators: Tensors, tensors: Tensors) -> None:
        self.operators = list(operators)
        self.tensors = list(tensors)
        self._rights: Tensors = []

    def make_a_pass(self) -> float:
        """The first only normalises the tensors, as there are no environments yet."""
        energy = np.inf
        lefts = [np.ones((1, 1, 1))]
        for site, operator in enumerate(self.operators):
            tensor = self.tensors[site]
            if self._rights:
                energy, tensor = _lowered(lefts[-1], operator, self._rights[site], tensor)
            columns, rest = np.linalg.qr(tensor.reshape(-1, tensor.shape[2]))
            self.tensors[site] = columns.reshape(tensor.shape)
            if site + 1 < len(self.tensors):
                rest /= np.linalg.norm(rest)
                self.tensors[site + 1] = np.tensordot(rest, self.tensors[site + 1], 1)
                lefts.append(_extended(lefts[-1], operator, self.tensors[site]))
        self._rights = lefts[::-1]
        self.turn_round()
        return energy

    def turn_round(self) -> None:
        """Exchange left and right."""
        self.tensors = [tensor.T for tensor in reversed(self.tensors)]
        self.operators = [operator.swapaxes(0, 1) for operator in reversed(self.operators)]


def lowest_state(
    operators: Tensors, start: Tensors, least_gain: float, tell: Callable[[float], None]
) -> Tensors:
    """Right-normalised. It stops once a pass there and back gains less than ``least_gain``.

    ``tell`` gets the energy after each such pass.
    """
    chain = _Chain(operators, start)
    chain.turn_round()
    energy = chain.make_a_pass()
    for _ in range(_MOST_PASSES):
        before = energy
        chain.make_a_pass()
        energy = chain.make_a_pass()
        tell(energy)
        if before - energy < least_gain:
            break
    return chain.tensors


def random_state(qubits: int, bond_dimension: int) -> Tensors:
    """Right-normalised, and near |0…0⟩."""
    empty = [np.eye(2, 1).reshape(1, 2, 1)] * qubits
    tensors = widened(empty, bond_dimension, np.random.default_rng(0))
    return [np.linalg.qr(x.reshape(len(x), -1).T)[0].T.reshape(x.shape) for x in tensors]
