"""Bond circuits shorter than the closed form: fixed patterns of CZs with fitted one-qubit gates.

Fits from random starts rarely converge, and never for small time steps. So ``pattern_seeds.json``
holds solutions for a few bonds (``tools/find_seeds.py`` writes it), and a fit follows one of them
to the wanted bond: first to its couplings at a moderate time step, then to its time step.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy.linalg import schur
from scipy.spatial.transform import Rotation

from qlattice.compiler.synthesis.closed_form import GIVENS
from qlattice.compiler.synthesis.gate_list import IDENTITY, SWAP, GateList, X, Y, Z
from qlattice.compiler.synthesis.situation import ANYWHERE, Situation

SEEDS_PATH = Path(__file__).with_name("pattern_seeds.json")
SEED_SIZE = 0.7
_PAULIS = np.array([X, Y, Z])
_WIRE_PAULIS = np.array(
    [[np.kron(IDENTITY, p) for p in _PAULIS], [np.kron(p, IDENTITY) for p in _PAULIS]]
)
_SETTINGS = np.array([0, 1, 1, 2])
_CONVERGED = 1e-20


@dataclass(frozen=True)
class Solution:
    """The fitted numbers of a pattern."""

    gates: np.ndarray
    """The one-qubit gates on a and b, in time order."""
    phases: np.ndarray
    """Of the whole, of u and of d; and then the angle of each fractional gate."""

    @classmethod
    def from_numbers(cls, numbers: np.ndarray, phases: int) -> Solution:
        return cls(_exponentials(numbers[phases:].reshape(-1, 3)), numbers[:phases])

    def to_numbers(self) -> np.ndarray:
        top = self.gates[:, 0, 0]
        corner = self.gates[:, 0, 1]
        quaternions = np.transpose([corner.imag, corner.real, top.imag, top.real])
        # A rotation forgets the sign of its quaternion, so the sign joins the overall phase.
        flips = np.pi * np.sum(top.real < 0) * np.eye(len(self.phases))[0]
        return np.append(self.phases + flips, Rotation.from_quat(quaternions).as_rotvec() / 2)


def _exponentials(vectors: np.ndarray) -> np.ndarray:
    angles = np.linalg.norm(vectors, axis=1)[:, None, None]
    return np.cos(angles) * IDENTITY + 1j * np.sinc(angles / np.pi) * np.tensordot(
        vectors, _PAULIS, 1
    )


def unitaries_of(exponents: np.ndarray) -> np.ndarray:
    """exp(−iE) for each Hermitian matrix E."""
    values, vectors = np.linalg.eigh(exponents)
    return vectors * np.exp(-1j * values)[:, None] @ vectors.conj().swapaxes(1, 2)


def exponents_of(unitaries: np.ndarray) -> np.ndarray:
    """Undo :func:`unitaries_of` for a bond, choosing each trace as near 0 as it can be."""
    exponents = []
    for unitary in unitaries:
        turned = GIVENS @ unitary @ GIVENS.T
        values, vectors = schur(turned[2:, 2:], output="complex")
        exponent = np.zeros((4, 4), complex)
        exponent[2:, 2:] = vectors * -np.angle(values.diagonal()) @ vectors.conj().T
        exponent[1, 1] = -np.angle(np.linalg.det(turned)) - exponent.trace().real
        exponents.append(GIVENS.T @ exponent @ GIVENS)
    return np.array(exponents)


@dataclass(frozen=True)
class Pattern:
    """CZ or RZZ gates on pairs of a, b, u and d, with one-qubit gates on a and b around each."""

    text: str
    fractional: bool = False
    swap: bool = False
    """Whether it also exchanges a and b, which takes no more gates."""
    equal_hops: bool = False
    """Whether it needs the state |01⟩ − |10⟩ to get one phase for k = 0 and k = 1."""
    situation: Situation = ANYWHERE
    """The least that it must be granted."""

    @property
    def name(self) -> str:
        starts = "".join("?" if bit is None else str(bit) for bit in self.situation.starts)
        marks = {
            "swap": self.swap,
            f"from {starts}": starts != "??",
            "last": self.situation.is_last,
        }
        return " ".join([self.text, *(mark for mark, applies in marks.items() if applies)])

    @property
    def phase_count(self) -> int:
        return 3 + len(self.pairs) * self.fractional

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        wires = [list(map("abud".index, pair)) for pair in self.text.split()]
        return [(min(pair), max(pair)) for pair in wires]

    @property
    def controls(self) -> int:
        return 1 + ("d" in self.text)

    @cached_property
    def wires(self) -> list[int]:
        """The wire of each one-qubit gate."""
        return [wire for pair in [*self.pairs, (0, 1)] for wire in pair if wire < 2]

    @cached_property
    def _signs(self) -> np.ndarray:
        """The diagonal of each two-qubit gate: of CZ, or of the ZZ in the exponent of RZZ."""
        states = np.arange(4 << self.controls).reshape(-1, 4, 1)
        combine = np.bitwise_xor if self.fractional else np.bitwise_and
        return np.array([1 - 2 * (combine(states >> i, states >> j) & 1) for i, j in self.pairs])

    @cached_property
    def _last_before(self) -> np.ndarray:
        """For each two-qubit gate, the one-qubit gate that comes just before it."""
        return np.cumsum([1 + (second == 1) for _, second in self.pairs]) - 1

    @cached_property
    def _constrained(self) -> np.ndarray:
        """Which entries of the mismatch must be those of the identity."""
        if self.situation.is_last:
            return 1 - np.eye(4)
        inputs = self.situation.inputs
        return np.logical_or.outer(inputs, inputs) * 1.0

    def suits(self, exponents: np.ndarray) -> bool:
        """With two controls, a pattern needs splits at k = 0 alone and no phase between them."""
        if len(exponents) != self.controls + 1:
            return False
        hop_phases = (GIVENS @ exponents @ GIVENS.T)[:, 1, 1]
        if self.equal_hops and abs(hop_phases[1] - hop_phases[0]) > 1e-12:
            return False
        extra = [*exponents[1:, 3].ravel(), *exponents.trace(axis1=1, axis2=2)]
        return self.controls == 1 or abs(np.array(extra)).max() < 1e-12

    def _evaluate(self, solution: Solution, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mismatch U†C for each setting of the controls, and the circuit before each gate."""
        on_a = np.einsum("ij,gkl->gikjl", IDENTITY, solution.gates).reshape(-1, 4, 4)
        swapped = on_a[:, [0, 2, 1, 3]][:, :, [0, 2, 1, 3]]
        factors = np.where(np.reshape(self.wires, (-1, 1, 1)), swapped, on_a)[:, None].repeat(
            len(targets), axis=1
        )
        angles = solution.phases[3:, None, None, None]
        factors[self._last_before] *= (
            np.exp(1j * angles * self._signs) if self.fractional else self._signs
        )
        prefixes = [
            np.exp(1j * solution.phases[:3] @ self._phase_slopes)[:, None, None] * np.eye(4)
        ]
        for factor in factors:
            prefixes.append(factor @ prefixes[-1])
        whole = prefixes[-1]
        if self.situation.is_last:
            # Seen from the output, the phases that do not matter are a diagonal.
            phases = np.exp(1j * np.angle((whole * targets.conj()).sum(axis=2, keepdims=True)))
            inverse = whole.conj().swapaxes(1, 2)
            mismatch = whole @ (phases * targets).conj().swapaxes(1, 2)
            return mismatch, np.array(prefixes[:-1]) @ inverse
        mismatch = targets.conj().swapaxes(1, 2) @ whole
        # States that it cannot meet may be turned anyhow, and only a row is free of that turn.
        inputs = self.situation.inputs
        mismatch = np.where(np.outer(~inputs, inputs), -mismatch.conj().swapaxes(1, 2), mismatch)
        return mismatch, np.array(prefixes[:-1])

    def _cost(self, mismatch: np.ndarray) -> float:
        return np.sum(self._constrained * abs(mismatch - np.eye(4)) ** 2)

    @property
    def _phase_slopes(self) -> np.ndarray:
        return np.array([[1, 1, 1, 1], [0, 1, 0, 1], [0, 0, 1, 1]])[:, : 2**self.controls]

    def refine(
        self, solution: Solution, unitaries: np.ndarray, goal: float = _CONVERGED, rounds: int = 40
    ) -> Solution | None:
        """Levenberg-Marquardt steps to a squared error below the goal; None if they stall."""
        unitaries = SWAP @ unitaries if self.swap else unitaries
        targets = unitaries[_SETTINGS[: 2**self.controls]]
        damping = 0.3
        mismatch, prefixes = self._evaluate(solution, targets)
        costs = [self._cost(mismatch)]
        while costs[-1] > goal:
            if len(costs) > rounds or (len(costs) > 8 and costs[-1] > 0.9 * costs[-8]):
                return None
            frames = prefixes[:, None]
            slopes = frames.conj().swapaxes(-1, -2) @ _WIRE_PAULIS[self.wires][:, :, None] @ frames
            slopes = slopes.reshape(-1, *targets.shape)
            if self.fractional:
                after = prefixes[self._last_before + 1]
                slopes = np.concatenate(
                    [after.conj().swapaxes(-1, -2) @ (self._signs * after), slopes]
                )
            # A Hermitian matrix is fixed by the sum of its real and imaginary parts.
            jacobian = np.concatenate(
                [
                    np.kron(self._phase_slopes, np.eye(4).ravel()),
                    (slopes.real + slopes.imag).reshape(-1, targets.size),
                ]
            )
            jacobian *= np.tile(self._constrained.ravel(), len(targets))
            wanted = self._constrained * (mismatch.conj().swapaxes(1, 2) - mismatch) / 2j
            normal = jacobian.T @ jacobian
            residual = (wanted.real + wanted.imag).ravel()
            for _ in range(12):
                ridge = (damping * min(costs[-1], 1) + 1e-13) * np.eye(len(normal))
                change = Solution.from_numbers(
                    jacobian @ np.linalg.solve(normal + ridge, residual), self.phase_count
                )
                trial = Solution(solution.gates @ change.gates, solution.phases + change.phases)
                mismatch, prefixes = self._evaluate(trial, targets)
                cost = self._cost(mismatch)
                if cost < costs[-1]:
                    break
                damping *= 4
            else:
                return None
            solution = trial
            damping = damping / 3
            costs.append(cost)
        return solution

    def follow(
        self, solution: Solution, path: Callable[[float], np.ndarray], stride: float
    ) -> Solution | None:
        """Carry a solution for the exponents ``path(0)`` over to ``path(1)``."""
        done = 0.0
        longest = stride
        failures = 0
        while done < 1 and failures < 6:
            ahead = min(1, done + stride)
            exponents = path(ahead)
            goal = max(_CONVERGED, (1e-5 * abs(exponents).max()) ** 2 * (ahead < 1))
            found = self.refine(solution, unitaries_of(exponents), goal)
            if found:
                solution = found
                done = ahead
                stride = min(longest, 1.5 * stride)
            else:
                stride = stride / 2.5
                failures = failures + 1
        return solution if done == 1 else None

    def fit(self, exponents: np.ndarray) -> Solution | None:
        size = abs(exponents).max()
        if not size:
            return None
        middle = exponents * SEED_SIZE / size
        for start, seed in sorted(self._seeds(), key=lambda s: abs(s[0] - middle).sum())[:4]:

            def turn(s: float, start: np.ndarray = start) -> np.ndarray:
                between = (1 - s) * start + s * middle
                return between * SEED_SIZE / max(abs(between).max(), 1e-9)

            turned = self.follow(seed, turn, 1)
            if turned:
                stride = 1 / max(1, abs(np.log(size / SEED_SIZE)))
                found = self.follow(turned, lambda s: middle * (size / SEED_SIZE) ** s, stride)
                if found:
                    return found
        return None

    def _seeds(self) -> Iterator[tuple[np.ndarray, Solution]]:
        for couplings, numbers in _stored_seeds()[self.name]:
            yield (
                seed_exponents(couplings)[: self.controls + 1],
                Solution.from_numbers(np.array(numbers), self.phase_count),
            )

    def gate_list(self, solution: Solution, labels: tuple[int, ...]) -> GateList:
        """The circuit, with a, b, u and d on the wires ``labels``."""
        gates = GateList(2 + self.controls)
        matrices = iter(solution.gates)
        for control, phase in zip(labels[2:], solution.phases[1:]):
            gates.u(np.diag([1, np.exp(1j * phase)]), control)
        for number, pair in enumerate([*self.pairs, (0, 1)]):
            for wire in pair[: 1 + (pair[1] == 1)]:
                gates.u(next(matrices), labels[wire])
            if number < len(self.pairs) and self.fractional:
                gates.zz(solution.phases[3 + number], labels[pair[0]], labels[pair[1]])
            elif number < len(self.pairs):
                gates.add("cz", (labels[pair[0]], labels[pair[1]]))
        return gates


def seed_exponents(couplings: list[float]) -> np.ndarray:
    """The exponents of a bond with hop_0, hop_1, hop_2 and split_0 as given, at the seeds' size."""
    exponents = np.zeros((3, 4, 4))
    exponents[:, 1, 2] = couplings[:3]
    exponents[0, 1:3, 3] = couplings[3]
    return -(exponents + exponents.swapaxes(1, 2)) * SEED_SIZE / abs(exponents).max()


@cache
def _stored_seeds() -> dict[str, list[tuple[list[float], list[float]]]]:
    return json.loads(SEEDS_PATH.read_text())
