"""Shots as rows of bytes. A *packed* shot has qubit q in bit q % 8 of byte q // 8."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from qlattice.errors import InputError
from qlattice.geometry.lattice import ForkLattice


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


def unpack_bits(packed: np.ndarray, width: int) -> np.ndarray:
    """The bits, as [shot, qubit]."""
    return np.unpackbits(packed, axis=1, count=width, bitorder="little")


def unpack_arrays(lattice: ForkLattice, packed: np.ndarray) -> np.ndarray:
    """The arrays, with shape (shots, N, M)."""
    bits = unpack_bits(packed, lattice.num_qubits)
    return bits.reshape(-1, lattice.columns, lattice.slices).transpose(0, 2, 1)


def bitstring_of(packed_shot: np.ndarray, width: int) -> str:
    """Of one shot, with qubit 0 on the right."""
    return f"{int.from_bytes(packed_shot.tobytes(), 'little'):0{width}b}"
