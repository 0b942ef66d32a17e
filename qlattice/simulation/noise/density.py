"""The exact distribution of a noisy circuit on few qubits, from its density matrix."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from qlattice.simulation.noise.channels import NoisyCircuit

_START = np.array([[1.0], [0], [0], [1]])
_READ = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
_IGNORE = np.array([[1.0, 0, 0, 0]])


def _steps(circuit: NoisyCircuit) -> Iterator[tuple[tuple[int, ...], np.ndarray, list[int]]]:
    """Each block's matrix and the new sizes of its axes, which are short before and after use."""
    last = {q: i for i, block in enumerate(circuit.blocks) for q in block.qubits}
    seen = set[int]()
    for i, block in enumerate(circuit.blocks):
        high_first = block.qubits[::-1]
        before = [np.eye(4) if q in seen else _START for q in high_first]
        after = [
            np.eye(4) if i < last[q] else _READ if q in circuit.measured else _IGNORE
            for q in high_first
        ]
        seen.update(block.qubits)
        yield high_first, np.kron(*after) @ block.channel @ np.kron(*before), list(map(len, after))


def sizes(circuit: NoisyCircuit) -> list[float]:
    """How many numbers the state has after each block."""
    last = {q: i for i, block in enumerate(circuit.blocks) for q in block.qubits}
    axes = {}
    found = []
    for i, block in enumerate(circuit.blocks):
        axes.update(
            {q: 4.0 if i < last[q] else 1.0 + (q in circuit.measured) for q in block.qubits}
        )
        found.append(math.prod(axes.values()))
    return found


def distribution(
    circuit: NoisyCircuit, tick: Callable[[float], None]
) -> tuple[list[int], np.ndarray]:
    """The measured qubits that are in some block, and their chances with an axis for each."""
    order = sorted({q for block in circuit.blocks for q in block.qubits})
    state = np.ones([1] * len(order))
    for done, (qubits, matrix, lengths) in enumerate(_steps(circuit), 1):
        moved = np.moveaxis(state, [order.index(q) for q in qubits], (0, 1))
        order = [*qubits, *(q for q in order if q not in qubits)]
        state = (matrix @ moved.reshape(matrix.shape[1], -1)).reshape(*lengths, *moved.shape[2:])
        tick(done / len(circuit.blocks))
    return [q for q in order if q in circuit.measured], state.squeeze().clip(0)
