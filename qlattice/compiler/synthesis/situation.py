"""What the circuit of a bond may take for granted, when only shots are wanted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

Starts = tuple[int | None, int | None]


class Situation(NamedTuple):
    """The default grants nothing, and asks for the whole unitary."""

    starts: Starts = (None, None)
    """For a and b: a bit, if the qubit is still |0⟩ and the bond is first to give it that value."""
    is_last: bool = False
    """Whether no later gate changes any of its four qubits, so that their phases do not matter."""

    @property
    def inputs(self) -> np.ndarray:
        """[state of a and b]: whether the bond can meet it."""
        a, b = self.starts
        return np.array([a in (None, state & 1) and b in (None, state >> 1) for state in range(4)])

    def mirrored(self) -> Situation:
        """With a and b exchanged."""
        return Situation((self.starts[1], self.starts[0]), self.is_last)

    def grants(self, needed: Situation) -> bool:
        """Whether a circuit that is right in that situation is right in this one."""
        knows_enough = all(bit in (None, own) for bit, own in zip(needed.starts, self.starts))
        return knows_enough and self.is_last >= needed.is_last

    def _columns(self, matrix: np.ndarray) -> np.ndarray:
        return matrix[:, np.tile(self.inputs, len(matrix) // 4)]

    def phase_between(self, made: np.ndarray, wanted: np.ndarray) -> float:
        """By which the first of two matrices on a, b and the controls lags the second."""
        return float(np.angle(np.vdot(self._columns(made), self._columns(wanted))))

    def error(self, made: np.ndarray, wanted: np.ndarray) -> float:
        """Between two such matrices, in the operator norm, in all that matters here."""
        made = self._columns(made)
        wanted = self._columns(wanted)
        if self.is_last:
            overlaps = (made * wanted.conj()).sum(axis=1, keepdims=True)
            wanted = np.exp(1j * np.angle(overlaps)) * wanted
        return float(np.linalg.norm(made - wanted, 2))


ANYWHERE = Situation()
