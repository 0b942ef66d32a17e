"""Decode many bit arrays at once. A *packed* array has qubit q in bit q % 8 of byte q // 8."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError
from qlattice.geometry.kernels import fill_coordination, fill_key, total_curvature
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.shot_forms import ShotSource, bitstrings_of, fitted_keys, in_our_order
from qlattice.geometry.triangulation import Triangulation
from qlattice.kernel_cache import compiled
from qlattice.threads import thread_pool

_ARRAYS_AT_ONCE = 1 << 20


def pack_bitstrings(bitstrings: Iterable[str], width: int) -> np.ndarray:
    size = -(-width // 8)
    rows = bytearray()
    for text in bitstrings:
        bits = text.replace(" ", "")
        if len(bits) != width or bits.strip("01"):
            raise InputError(f"{text[:40]!r} does not fit the lattice; give {width} bits of 0 or 1")
        rows += int(bits, 2).to_bytes(size, "little")
    return np.frombuffer(rows, np.uint8).reshape(-1, size)


def pack_indices(indices: np.ndarray) -> np.ndarray:
    """Pack the indices of basis states, for up to 63 qubits."""
    return np.ascontiguousarray(indices, "<i8").view(np.uint8).reshape(-1, 8)


def unpack_arrays(lattice: ForkLattice, packed: np.ndarray) -> np.ndarray:
    """The arrays, with shape (shots, N, M)."""
    bits = np.unpackbits(packed, axis=1, count=lattice.num_qubits, bitorder="little")
    return bits.reshape(-1, lattice.columns, lattice.slices).transpose(0, 2, 1)


@dataclass(frozen=True)
class DecodedShots:
    """The distinct geometries among some shots, and which of them each shot is."""

    lattice: ForkLattice
    geometry: np.ndarray
    """For each shot, an index into the arrays below, or -1 if it has an empty slice."""
    examples: np.ndarray
    """For each geometry, the first shot that gave it, packed."""
    slice_lengths: np.ndarray
    automorphisms: np.ndarray
    curvature: np.ndarray

    @property
    def forks(self) -> np.ndarray:
        return self.slice_lengths.sum(axis=1, dtype=np.int64)

    def bands(self) -> np.ndarray:
        """Of each geometry, end to end as in ``geometry.kernels``."""
        bands = np.zeros((len(self.examples), self.forks.max(initial=0) + 1), np.int32)
        _read_all(self.examples, self.lattice.columns, self.slice_lengths.copy(), bands)
        return bands

    def triangulation(self, index: int) -> Triangulation:
        return self.lattice.decode(unpack_arrays(self.lattice, self.examples[[index]])[0])


@names_bad_arguments
def decode_shots(
    lattice: ForkLattice,
    shots: ShotSource,
    *,
    byte_order: str | None = None,
    register: str | None = None,
) -> DecodedShots:
    """Decode bitstrings, a ``BitArray``, a Sampler's result or packed rows, in linear time.

    Args:
        byte_order: Of packed rows: "little" as in this module, or "big" for ``BitArray.array``.
        register: The register that holds the lattice, if a result has others that are not all 0.

    >>> decode_shots(ForkLattice(2, 2), ["0011", "1100", "0111", "0001"]).geometry.tolist()
    [0, 0, 1, -1]
    """
    width = lattice.num_qubits
    if isinstance(shots, np.ndarray) and shots.dtype.kind not in "UO":
        if shots.dtype != np.uint8 or shots.ndim != 2 or shots.shape[1] * 8 < width:
            raise InputError(
                f"these shots do not fit {lattice}; give bitstrings or packed uint8 rows"
            )
        return decode_packed(lattice, in_our_order(shots, width, byte_order))
    found = bitstrings_of(shots, register)
    keys = shots if found is None else found
    return decode_packed(lattice, pack_bitstrings(fitted_keys(keys, width), width))


def decode_packed(lattice: ForkLattice, shots: np.ndarray) -> DecodedShots:
    """For rows that are known to be packed in our order."""
    count = len(shots)
    # Pages of these arrays that no geometry reaches are never touched, and cost no memory.
    keys = np.zeros((count + 1, 2 + 3 * lattice.num_qubits // 64), np.int64)
    table = np.zeros(1 << (2 * count).bit_length(), np.int32)
    geometry, first, symmetries = np.empty((3, count), np.int32)
    lengths = np.empty((count, lattice.slices), np.int32)
    curvature = np.empty(count)
    found = _decode(
        np.require(shots, requirements=["C", "W"]),
        lattice.columns,
        lattice.topology != "strip",
        lattice.topology == "torus",
        (keys, table, geometry, first, symmetries, lengths, curvature),
    )
    examples = shots[first[:found]]
    return DecodedShots(
        lattice, geometry, examples, lengths[:found], symmetries[:found], curvature[:found]
    )


@compiled()
def _read(shot: np.ndarray, columns: int, lengths: np.ndarray, bands: np.ndarray) -> bool:
    slices = len(lengths)
    count = 0
    for n in range(slices):
        start = count
        passed = 0
        above = (n + 1) % slices
        for m in range(columns):
            here = m * slices + n
            there = m * slices + above
            bands[count] = passed
            count += shot[here >> 3] >> (here & 7) & 1
            passed += shot[there >> 3] >> (there & 7) & 1
        lengths[n] = count - start
        if count == start:
            return False
    return True


@compiled()
def _read_all(shots: np.ndarray, columns: int, lengths: np.ndarray, bands: np.ndarray) -> None:
    for shot in range(len(shots)):
        _read(shots[shot], columns, lengths[shot], bands[shot])


@compiled()
def _decode(shots: np.ndarray, columns: int, periodic: bool, torus: bool, outputs: tuple) -> int:
    keys, table, geometry, first, symmetries, all_lengths, curvature = outputs
    lengths = np.empty(all_lengths.shape[1], np.int32)
    bands = np.empty(len(lengths) * columns + 1, np.int32)
    scratch = np.empty((2, len(bands)), np.int32)
    found = 0
    for shot in range(len(shots)):
        geometry[shot] = -1
        if not _read(shots[shot], columns, lengths, bands):
            continue
        key = keys[found]
        key[:] = 0
        automorphisms = fill_key(lengths, bands, periodic, torus, scratch, key)
        slot = 0
        for word in key:
            slot = (slot ^ word) * 0x2545F4914F6CDD1D
            slot ^= slot >> 32 & 0xFFFFFFFF
        while geometry[shot] < 0:
            slot &= len(table) - 1
            if table[slot] == 0:
                table[slot] = found + 1
                first[found] = shot
                symmetries[found] = automorphisms
                for n in range(len(lengths)):
                    all_lengths[found, n] = lengths[n]
                inner = fill_coordination(lengths, bands, periodic, torus, scratch[0])
                curvature[found] = total_curvature(scratch[0], inner)
                found += 1
            same = True
            for i in range(len(key)):
                same &= keys[table[slot] - 1, i] == key[i]
            if same:
                geometry[shot] = table[slot] - 1
            slot += 1
    return found


def classify_all_arrays(lattice: ForkLattice) -> tuple[np.ndarray, np.ndarray]:
    """A number for the geometry of each of the 2^n arrays, and a packed example of each geometry.

    The arrays with an empty slice have the last number, and an empty array as their example.
    """
    size = 2**lattice.num_qubits
    numbers = np.empty(size, np.int32)
    starts = range(0, size, _ARRAYS_AT_ONCE)

    def decode(start: int) -> np.ndarray:
        stop = min(start + _ARRAYS_AT_ONCE, size)
        decoded = decode_packed(lattice, pack_indices(np.arange(start, stop)))
        numbers[start:stop] = decoded.geometry
        return decoded.examples

    with thread_pool() as pool:
        parts = list(pool.map(decode, starts))
        merged = pool.submit(decode_packed, lattice, np.concatenate(parts)).result()
        offset = 0
    for start, part in zip(starts, parts):
        renamed = np.append(merged.geometry[offset : offset + len(part)], len(merged.examples))
        chunk = numbers[start : start + _ARRAYS_AT_ONCE]
        offset = offset + len(part)
        chunk[:] = renamed[chunk]
    return numbers, np.concatenate([merged.examples, pack_indices(np.zeros(1, int))])
