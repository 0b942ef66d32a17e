"""Which qubits a circuit needs side by side, in which pairing, and how often."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from qlattice.compiler.routing.layers import BondLayer


@dataclass(frozen=True)
class Interactions:
    qubits: int
    bonds: np.ndarray
    """Rows of (pairing, a, b, u, d), with -1 for a missing control."""
    ranks: np.ndarray
    """The rank of each bond's layer."""
    uses: np.ndarray
    """How often each bond runs."""
    changes: np.ndarray
    """[pairing, pairing]: how often the circuit goes from either of two to the other."""
    sites: np.ndarray
    """The (row, column) of each qubit, to start from."""
    end: int
    """The edge of the schedule at which the qubits are read out."""

    @classmethod
    def from_layers(cls, layers: list[BondLayer], qubits: int, end: int) -> Interactions:
        uses = Counter((layer.rank, *on[:2]) for layer in layers for _, on in layer.bonds)
        found = {(x.rank, on): (x.pairing, gate.bond) for x in layers for gate, on in x.bonds}
        # A bond that sometimes runs without a control is placed as if it always had it.
        widest = {
            (rank, *on[:2]): (pairing, *on, -1, -1)[:5]
            for (rank, on), (pairing, _) in sorted(found.items(), key=lambda item: len(item[0][1]))
        }
        changes = np.zeros((1 + max(layer.pairing for layer in layers),) * 2)
        for first, second in pairwise(layer.pairing for layer in layers):
            passed = np.arange(min(first, second), max(first, second))
            changes[passed, passed + 1] += 1
        sites = np.zeros((qubits, 2))
        for role in (1, 0):  # As a, a qubit knows its column even where space wraps round.
            for (_, on), (_, bond) in found.items():
                sites[on[role]] = bond.row, bond.column + role
        return cls(
            qubits,
            np.array([widest[key] for key in uses]),
            np.array([rank for rank, _, _ in uses]),
            np.array(list(uses.values())),
            changes + changes.T,
            sites,
            end,
        )

    @cached_property
    def numbers(self) -> dict[tuple[int, ...], int]:
        """The number of the bond with a given (rank, a, b)."""
        keys = np.column_stack([self.ranks, self.bonds[:, 1:3]]).tolist()
        return {tuple(key): number for number, key in enumerate(keys)}

    @cached_property
    def bonds_by_pairing(self) -> np.ndarray:
        """[pairing, qubit]: the numbers of its bonds, padded with -1."""
        return self._members(self.bonds[:, 0])

    @cached_property
    def bonds_by_qubit(self) -> np.ndarray:
        return self._members(np.zeros(len(self.bonds), int))[0]

    def _members(self, groups: np.ndarray) -> np.ndarray:
        members: list[list[int]] = [[] for _ in range((1 + groups.max()) * self.qubits)]
        for number, (group, qubits) in enumerate(zip(groups, self.bonds[:, 1:])):
            for q in qubits[qubits >= 0]:
                members[group * self.qubits + q].append(number)
        width = 1 + max(map(len, members))
        padded = [row + [-1] * (width - len(row)) for row in members]
        return np.array(padded).reshape(-1, self.qubits, width)
