"""Noisy shots of free fermions on a ring or a line of qubits, at any depth.

By Jordan and Wigner's map each qubit holds two Majorana operators. A free gate on neighbours
rotates four of them, and a Pauli error changes the signs of some. So a shot with errors is as easy
as one without. As for trajectories, each block's error is replaced by its Pauli twirl.

The compiler leaves each qubit in a turned *frame* between its blocks, which is followed here. A
swap is no free gate, so it is taken out of its block, and only changes where two qubits are held.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from qlattice.compiler.routing.general.placement import as_one_row
from qlattice.kernel_cache import compiled, subroutine
from qlattice.simulation.noise.channels import SWAPPED, Block, NoisyCircuit, channel_of
from qlattice.simulation.noise.trajectories import error_chances

# Among the Pauli strings of a pair: X and Y on the first; and those on the second, after a Z.
_MAJORANAS = [1, 2, 7, 11]
_EACH_Z = [3, 12]
_ZZ = 15
_ROUNDING = 1e-9
# Measured on one core: for each block and qubit of a shot, and for each cube of its qubits.
_BLOCK_SECONDS = 2.5e-9
_CUBE_SECONDS = 8e-10


@dataclass(frozen=True)
class FreeCircuit:
    """Its places are numbered along the ring."""

    qubits: list[int]
    """The device's qubit on which each place ends."""
    places: np.ndarray
    """Of each block's two qubits. If it couples them, the second follows the first in the ring."""
    rotations: np.ndarray
    chances: np.ndarray
    """[block, Pauli string], added up in order."""
    is_flipped: np.ndarray
    """Whether a place's last frame exchanges 0 and 1."""

    @property
    def seconds_per_shot(self) -> float:
        """A forecast, for one core."""
        size = len(self.qubits)
        return size * (_BLOCK_SECONDS * len(self.places) + _CUBE_SECONDS * size**2)

    def shots(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[shot, place]."""
        bits = np.empty((count, len(self.qubits)), np.uint8)
        _draw(self.places, self.rotations, self.chances, bits, rng)
        return bits ^ self.is_flipped


def _frame(axis: np.ndarray) -> np.ndarray:
    """The channel of a gate that takes Z to this axis. For X, Y or Z it is a Clifford gate."""
    across = np.cross(np.eye(3)[abs(axis).round(6).argmin()], axis)
    across /= np.linalg.norm(across)
    frame = np.eye(4)
    frame[1:, 1:] = np.column_stack([across, np.cross(axis, across), axis])
    return frame


@dataclass(frozen=True)
class _FreeBlock:
    """A block in its frames, less any swap. It names each qubit by where that began."""

    pair: tuple[int, int]
    ideal: np.ndarray
    fidelities: np.ndarray
    """Of each Pauli string after it."""

    def turned_round(self) -> _FreeBlock:
        first, second = self.pair
        return _FreeBlock(
            (second, first), self.ideal[SWAPPED][:, SWAPPED], self.fidelities[SWAPPED]
        )

    @property
    def rotation(self) -> np.ndarray:
        return self.ideal[np.ix_(_MAJORANAS, _MAJORANAS)]

    @property
    def couples(self) -> bool:
        """A bare swap does not, and may join qubits that are far apart in the ring."""
        return bool(abs(self.rotation[:2, 2:]).max() > _ROUNDING)

    @property
    def is_free(self) -> bool:
        return bool(abs(self.rotation @ self.rotation.T - np.eye(4)).max() < _ROUNDING)


class _Follower:
    """The frame of each qubit of the device, and where the qubit that it now holds began."""

    def __init__(self, qubits: list[int]) -> None:
        self.frames = dict.fromkeys(qubits, np.eye(4))
        self.origins = {qubit: number for number, qubit in enumerate(qubits)}

    def follow(self, block: Block) -> _FreeBlock | None:
        """None unless it is a free gate, with or without a swap."""
        first, second = block.qubits
        frames = self.frames
        origins = self.origins
        before = np.kron(frames[second], frames[first])
        ideal = channel_of(block.unitary) @ before
        # Both kinds of gate keep the parity ZZ, so its image shows the new frames.
        of_second, sizes, of_first = np.linalg.svd(ideal[:, _ZZ].reshape(4, 4)[1:, 1:])
        if sizes[0] < 1 - _ROUNDING:
            return None
        # That leaves a common sign, which is chosen so that no block flips both bits.
        sign = np.copysign(1, ideal[1:4, _EACH_Z].sum(axis=1) @ of_first[0])
        frames[first] = _frame(sign * of_first[0])
        frames[second] = _frame(sign * of_second[:, 0])
        after = np.kron(frames[second], frames[first]).T
        ideal = after @ ideal
        fidelities = (after @ block.channel @ before * ideal).sum(axis=1)
        free = _FreeBlock((origins[first], origins[second]), ideal, fidelities)
        if free.is_free:
            return free
        origins[first], origins[second] = origins[second], origins[first]
        free = _FreeBlock(free.pair, ideal[SWAPPED], fidelities[SWAPPED])
        return free if free.is_free else None


def as_free_fermions(circuit: NoisyCircuit) -> FreeCircuit | None:
    """None unless each block is a free gate on neighbours of a ring, in some frames."""
    used = sorted({qubit for block in circuit.blocks for qubit in block.qubits})
    if not set(used) <= set(circuit.measured):
        return None
    follower = _Follower(used)
    blocks = []
    for block in circuit.blocks:
        free = follower.follow(block)
        if free is None:
            return None
        blocks.append(free)
    links = Counter(tuple(sorted(block.pair)) for block in blocks if block.couples)
    row = as_one_row(links, len(used))
    if row is None:
        return None
    places = np.argsort(row)
    qubits = sorted(used, key=lambda qubit: places[follower.origins[qubit]])
    signs = np.array([follower.frames[qubit][3, 3] for qubit in qubits])
    if abs(signs).min() < 1 - _ROUNDING:
        return None
    blocks = [_in_ring_order(block, places) for block in blocks]
    return FreeCircuit(
        qubits,
        places[np.array([block.pair for block in blocks])],
        np.array([block.rotation for block in blocks], np.float32),
        error_chances(np.array([block.fidelities for block in blocks])),
        signs < 0,
    )


def _in_ring_order(block: _FreeBlock, places: np.ndarray) -> _FreeBlock:
    first, second = places[list(block.pair)]
    closes_the_ring = abs(first - second) > 1
    return block if (first < second) != closes_the_ring else block.turned_round()


@compiled(fastmath=True, error_model="numpy")
def _draw(
    places: np.ndarray,
    rotations: np.ndarray,
    chances: np.ndarray,
    bits: np.ndarray,
    rng: np.random.Generator,
) -> None:
    size = bits.shape[1]
    modes = np.empty((2 * size, 2 * size), np.float32)
    signs = np.empty(2 * size, np.float32)
    scratch = np.empty((4, 2 * size), np.float32)
    # Entries that start at exactly 0 would pass through numbers so small that they are slow.
    floor = np.float32(1e-12)
    for shot in range(len(bits)):
        modes[:] = floor
        for row in range(2 * size):
            modes[row, row // 2 + row % 2 * size] = 1
        signs[:] = 1
        parity = 1
        for block in range(len(places)):
            first, second = places[block]
            # The bond that closes the ring passes all the other fermions.
            crossing = 1 if second > first else -parity
            _rotate(modes, signs, first, second, rotations[block], crossing, scratch)
            pick = rng.random()
            if pick >= chances[block, 0]:
                error = np.searchsorted(chances[block, :15], pick)
                parity *= _apply_pauli(signs, first, error & 3)
                parity *= _apply_pauli(signs, second, error >> 2)
        for row in range(2 * size):
            modes[row] *= signs[row]
        product = np.ascontiguousarray(modes[:, :size]) @ np.ascontiguousarray(modes[:, size:].T)
        _measure(product - product.T, bits[shot], rng)


@subroutine(fastmath=True)
def _rotate(
    modes: np.ndarray,
    signs: np.ndarray,
    first: int,
    second: int,
    rotation: np.ndarray,
    crossing: int,
    old: np.ndarray,
) -> None:
    """Each row is to be read with its sign, which errors change at little cost."""
    rows = (2 * first, 2 * first + 1, 2 * second, 2 * second + 1)
    for i in range(4):
        if i >= 2:
            signs[rows[i]] *= crossing
        sign = signs[rows[i]]
        for column in range(modes.shape[1]):
            old[i, column] = sign * modes[rows[i], column]
    for i in range(4):
        a, b, c, d = rotation[i]
        row = rows[i]
        for column in range(modes.shape[1]):
            modes[row, column] = (
                a * old[0, column] + b * old[1, column] + c * old[2, column] + d * old[3, column]
            )
        signs[row] = crossing if i >= 2 else 1


@subroutine()
def _apply_pauli(signs: np.ndarray, place: int, letter: int) -> int:
    """I, X, Y or Z. It gives the factor on the parity of the fermions."""
    if letter in (2, 3):
        signs[2 * place] *= -1
    if letter in (1, 3):
        signs[2 * place + 1] *= -1
    if letter in (0, 3):
        return 1
    signs[2 * place + 2 :] *= -1
    return -1


@subroutine(fastmath=True, error_model="numpy")
def _measure(pairings: np.ndarray, bits: np.ndarray, rng: np.random.Generator) -> None:
    """From the last place down. ⟨Z⟩ is an entry, and Wick's theorem gives what is left."""
    for place in range(len(bits) - 1, -1, -1):
        a = 2 * place
        b = a + 1
        spin = -pairings[b, a]
        bits[place] = rng.random() >= (1 + spin) / 2
        outcome = -1 if bits[place] else 1
        factor = np.float32(outcome / (1 + outcome * spin))
        for row in range(a):
            of_a = factor * pairings[a, row]
            of_b = factor * pairings[b, row]
            for column in range(row):
                pairings[row, column] += of_b * pairings[a, column] - of_a * pairings[b, column]
