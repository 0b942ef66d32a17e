"""Noisy shots of free fermions on a ring or a line of qubits, at any depth.

By Jordan and Wigner's map each qubit holds two Majorana operators. A free gate on neighbours
rotates four of them, and a Pauli error changes the signs of some. So a shot with errors is as easy
as one without. As for trajectories, each block's error is replaced by its Pauli twirl.

The compiler leaves each qubit in a turned *frame* between its blocks, which is followed here.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from qlattice.compiler.routing.general.placement import as_one_row
from qlattice.kernel_cache import compiled
from qlattice.simulation.noise.channels import SWAPPED, NoisyCircuit, channel_of
from qlattice.simulation.noise.trajectories import error_chances

# Among the Pauli strings of a pair: X and Y on the first; and those on the second, after a Z.
_MAJORANAS = [1, 2, 7, 11]
_ZZ = 15
_ROUNDING = 1e-9
# Measured on one core: for each block and qubit of a shot, and for each cube of its qubits.
_BLOCK_SECONDS = 2.5e-9
_CUBE_SECONDS = 8e-10


@dataclass(frozen=True)
class FreeCircuit:
    """Its places are numbered along the ring."""

    qubits: list[int]
    """The device's qubit at each place."""
    places: np.ndarray
    """Of each block's first qubit. The second follows it, around the ring."""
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


def _frame(axis: int, sign: float) -> np.ndarray:
    """The channel of a Clifford gate that takes Z to this Pauli, with this sign."""
    frame = np.eye(4)
    frame[1:, 1:] = np.roll(np.eye(3), axis, axis=0) * [sign, 1, sign]
    return frame


def as_free_fermions(circuit: NoisyCircuit) -> FreeCircuit | None:
    """None unless each block is a free gate on neighbours, in some frames."""
    used = sorted({qubit for block in circuit.blocks for qubit in block.qubits})
    links = Counter(tuple(sorted(map(used.index, block.qubits))) for block in circuit.blocks)
    row = as_one_row(links, len(used))
    if row is None or not set(used) <= set(circuit.measured):
        return None
    qubits = [used[number] for number in row]
    place_of = {qubit: place for place, qubit in enumerate(qubits)}
    frames = [np.eye(4)] * len(qubits)
    places = []
    rotations = []
    fidelities = []
    for block in circuit.blocks:
        first, second = (place_of[qubit] for qubit in block.qubits)
        ideal = channel_of(block.unitary)
        noisy = block.channel
        if (first < second) != (abs(first - second) == 1):
            first, second = second, first
            ideal, noisy = (x[SWAPPED][:, SWAPPED] for x in (ideal, noisy))
        before = np.kron(frames[second], frames[first])
        # A free gate keeps the parity ZZ, so its image shows the new frames.
        image = ideal @ before[:, _ZZ]
        string = int(abs(image).argmax())
        if abs(image[string]) < 1 - _ROUNDING or not (string % 4 and string // 4):
            return None
        frames[first] = _frame(string % 4, np.sign(image[string]))
        frames[second] = _frame(string // 4, 1.0)
        after = np.kron(frames[second], frames[first]).T
        ideal, noisy = (after @ x @ before for x in (ideal, noisy))
        rotation = ideal[np.ix_(_MAJORANAS, _MAJORANAS)]
        if abs(rotation @ rotation.T - np.eye(4)).max() > _ROUNDING:
            return None
        places.append(first)
        rotations.append(rotation)
        fidelities.append((noisy * ideal).sum(axis=1))
    signs = np.array([frame[3, 3] for frame in frames])
    if not signs.all():
        return None
    chances = error_chances(np.array(fidelities))
    return FreeCircuit(
        qubits, np.array(places), np.array(rotations, np.float32), chances, signs < 0
    )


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
            first = places[block]
            second = (first + 1) % size
            # The bond that closes the ring passes all the other fermions.
            crossing = 1 if second else -parity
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


@compiled(fastmath=True)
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


@compiled()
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


@compiled(fastmath=True, error_model="numpy")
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
