"""A Hamiltonian as a matrix product operator, with one site for each qubit in their order."""

from __future__ import annotations

import numpy as np

from qlattice.model.hamiltonians import Hamiltonian

# The identity, X, Z, the real matrix XZ = −iY, and the projector on an empty site.
_LETTERS = np.array(
    [[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1], [1, 0]], [[1, 0], [0, 0]]],
    float,
)
_EMPTY = 4
_RANK_ROUNDING = 1e-13


def _strings(h: Hamiltonian, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    """The letters of each term as [term, qubit], and its weight."""
    lattice = h.lattice
    operator = h.to_sparse_pauli_op()
    paulis = operator.paulis
    letters = paulis.x + 2 * paulis.z
    weights = (operator.coeffs * 1j ** np.sum(paulis.x & paulis.z, axis=1)).real
    empty_slices = np.tile(_EMPTY * np.eye(lattice.slices, dtype=int), lattice.columns)
    all_letters = np.vstack([letters, empty_slices]).astype(np.uint8)
    return all_letters, np.append(weights, np.full(lattice.slices, penalty))


def chain_operator(h: Hamiltonian, penalty: float) -> list[np.ndarray]:
    """H, plus the penalty for each empty slice. The axes are (left, right, bra, ket).

    At each cut the terms are grouped by what they still have to do, and only as many mixtures of
    the groups are carried on as their rank needs.
    """
    rests, weights = _strings(h, penalty)
    carried = weights[None]
    tensors = []
    for _ in range(h.lattice.num_qubits):
        here = rests[:, 0]
        first_by_rest: dict[bytes, int] = {}
        firsts = [first_by_rest.setdefault(row.tobytes(), i) for i, row in enumerate(rests[:, 1:])]
        distinct, group = np.unique(firsts, return_inverse=True)
        rests = rests[distinct, 1:]
        table = np.zeros((len(distinct), len(carried), 2, 2))
        np.add.at(table, group, carried.T[:, :, None, None] * _LETTERS[here, None])
        mixtures, sizes, operators = np.linalg.svd(table.reshape(len(distinct), -1), False)
        is_kept = sizes > _RANK_ROUNDING * sizes[0]
        # With the identity at norm 1, the numbers stay near 1 along any chain.
        tensor = np.sqrt(2) * operators[is_kept].reshape(-1, len(carried), 2, 2)
        tensors.append(tensor.swapaxes(0, 1))
        carried = (mixtures * sizes).T[is_kept] / np.sqrt(2)
    tensors[-1] = tensors[-1] * carried.item()
    return tensors
