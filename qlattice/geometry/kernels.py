"""Compiled loops on flat triangulations: the slice lengths, and all bands end to end.

``bands[offset of slice n + i]`` is ``Triangulation.bands[n][i]``, in any rotation of space. Where
time is open, the entries of the last slice are not read.
"""

from __future__ import annotations

import numpy as np

from qlattice.kernel_cache import compiled, subroutine


@subroutine()
def fill_coordination(
    lengths: np.ndarray, bands: np.ndarray, periodic: bool, torus: bool, out: np.ndarray
) -> int:
    """Write the coordination numbers of the inner vertices to ``out``, and return how many."""
    slices = len(lengths)
    count = 0
    offset = 0
    below = lengths.sum() - lengths[-1]
    for n in range(slices):
        length = lengths[n]
        if torus or 0 < n < slices - 1:
            for i in range(length - 1):
                out[count + i] = 4 + bands[offset + i + 1] - bands[offset + i]
            around = lengths[(n + 1) % slices] + bands[offset] - bands[offset + length - 1]
            out[count + length - 1] = 4 + around
            for j in range(lengths[n - 1]):
                out[count + (bands[below + j] + length - 1) % length] += 1
            count += length if periodic else length - 1
        below = offset
        offset += length
    return count


@compiled()
def total_curvature(coordination: np.ndarray, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += np.pi * (6 - coordination[i]) / coordination[i]
    return total


@subroutine()
def _spell(
    lengths: np.ndarray, bands: np.ndarray, torus: bool, root: int, word: np.ndarray
) -> None:
    """Write the bands as seen from a root; a root of -1 leaves a strip's as they are."""
    offset = 0
    start = max(root, 0)
    for n in range(len(lengths) - (not torus)):
        length = lengths[n]
        upper = lengths[(n + 1) % len(lengths)]
        origin = bands[offset + start] if root >= 0 else 0
        for i in range(length - start):
            word[offset + i] = bands[offset + start + i] - origin
        for i in range(start):
            word[offset + length - start + i] = bands[offset + i] + upper - origin
        start = origin % upper
        offset += length
    word[offset] = (start - root) % lengths[0] if torus else 0


@subroutine()
def fill_key(
    lengths: np.ndarray,
    bands: np.ndarray,
    periodic: bool,
    torus: bool,
    scratch: np.ndarray,
    key: np.ndarray,
) -> int:
    """Set the bits of a zeroed key that only equal geometries share, and return C(T).

    The key takes 3F + 64 bits: the twist, the lengths in unary, and each band's triangles.
    """
    best = scratch[0]
    other = scratch[1]
    size = lengths.sum() - (0 if torus else lengths[-1])
    _spell(lengths, bands, torus, 0 if periodic else -1, best)
    symmetries = 1
    for root in range(1, lengths[0] if periodic else 1):
        _spell(lengths, bands, torus, root, other)
        i = 0
        while i <= size and other[i] == best[i]:
            i += 1
        if i > size:
            symmetries += 1
        elif other[i] < best[i]:
            best, other = other, best
            symmetries = 1
    key[0] = best[size]
    bit = 64
    offset = 0
    for length in lengths:
        bit += length
        key[(bit - 1) >> 6] |= 1 << ((bit - 1) & 63)
    for n in range(len(lengths) - (not torus)):
        for i in range(lengths[n]):
            place = bit + i + best[offset + i]
            key[place >> 6] |= 1 << (place & 63)
        bit += lengths[n] + lengths[(n + 1) % len(lengths)]
        offset += lengths[n]
    return symmetries


def key_words(forks: int) -> int:
    """The 64-bit words that ``fill_key`` needs for up to this volume."""
    return 2 + 3 * forks // 64


@subroutine()
def keyed_slot(table: np.ndarray, keys: np.ndarray, row: int) -> int:
    """The place in a hash table where ``keys[row]`` is, or else the free one where it belongs.

    The table has 1 + the row of each key that it holds, and 0 in its free places.
    """
    slot = 0
    for word in keys[row]:
        # The multiplier of Vigna's xorshift* generator.
        slot = (slot ^ word) * 0x2545F4914F6CDD1D
        slot ^= slot >> 32 & 0xFFFFFFFF
    while True:
        slot &= len(table) - 1
        if table[slot] == 0:
            return slot
        is_same = True
        for i in range(keys.shape[1]):
            is_same &= keys[table[slot] - 1, i] == keys[row, i]
        if is_same:
            return slot
        slot += 1
