"""What a circuit asks of a placement."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Demand:
    qubits: int
    bonds: np.ndarray
    """Rows of (stage, a, b, u, d), with -1 for a missing control."""
    uses: np.ndarray
    """How often each bond runs."""
    changes: np.ndarray
    """[stage, stage]: how often the circuit goes between the two, in either direction."""
    sites: np.ndarray
    """The (row, column) of each qubit, to start from."""

    def bonds_of(self) -> np.ndarray:
        """[stage, qubit]: the numbers of its bonds, padded with -1."""
        stages = len(self.changes)
        members: list[list[int]] = [[] for _ in range(stages * self.qubits)]
        for number, (stage, *qubits) in enumerate(self.bonds):
            for q in filter(lambda q: q >= 0, qubits):
                members[stage * self.qubits + q].append(number)
        width = 1 + max(map(len, members))
        return np.array([row + [-1] * (width - len(row)) for row in members]).reshape(
            stages, -1, width
        )
