"""Decode many shots at once, in any encoding."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError
from qlattice.geometry.encoding import DecodedShots, Encoding
from qlattice.geometry.fork_encoding import ForkEncoding
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.packing import pack_bitstrings, pack_indices
from qlattice.geometry.ring import TriangleRing
from qlattice.geometry.ring_encoding import RingEncoding
from qlattice.geometry.shot_forms import ShotSource, bitstrings_of, fitted_keys, in_our_order
from qlattice.threads import thread_pool

ENCODINGS: dict[type, Callable[[Any], Encoding]] = {
    ForkLattice: ForkEncoding,
    TriangleRing: RingEncoding,
}
"""By the public class through which users know the qubits."""
Register = Annotated[
    ForkLattice | TriangleRing | Encoding,
    "a ForkLattice(slices, columns), or a TriangleRing(forks)",
]
# One thread decodes this many at a time.
_SHOTS_AT_ONCE = 1 << 20


def encoding_of(register: Register) -> Encoding:
    """The encoding behind a public object, or the encoding itself."""
    if isinstance(register, Encoding):
        return register
    for public_class, encoding in ENCODINGS.items():
        if isinstance(register, public_class):
            return encoding(register)
    raise TypeError(f"{type(register).__name__} is not among the encodings")


@names_bad_arguments
def decode_shots(
    lattice: Register,
    shots: ShotSource,
    *,
    byte_order: str | None = None,
    register: str | None = None,
) -> DecodedShots:
    """Decode many shots into their distinct geometries, in a time that is linear in the bits.

    Args:
        lattice: The lattice or the ring that was measured.
        shots: Bitstrings with qubit 0 on the right, a ``BitArray``, a Sampler's result, or packed
            rows of ``uint8``.
        byte_order: Of packed rows: "little" if qubit 0 is in the first byte, or "big" for
            ``BitArray.array``.
        register: The register that holds the lattice, if a result has others that are not all 0.

    Returns:
        An object whose ``geometry`` has a number for each shot, or -1 if it is no spacetime. By
        that number it has ``slice_lengths``, ``forks``, ``automorphisms``, ``curvature`` and
        ``triangulation(number)``.

    Raises:
        InputError: If the shots do not fit the lattice.

    >>> decode_shots(ForkLattice(2, 2), ["0011", "1100", "0111", "0001"]).geometry.tolist()
    [0, 0, 1, -1]
    """
    encoding = encoding_of(lattice)
    width = encoding.num_qubits
    if isinstance(shots, np.ndarray) and shots.dtype.kind not in "UO":
        if shots.dtype != np.uint8 or shots.ndim != 2 or shots.shape[1] * 8 < width:
            raise InputError(
                f"these shots do not fit {lattice}; give bitstrings or packed uint8 rows"
            )
        return encoding.decode_packed(in_our_order(shots, width, byte_order))
    bitstrings = bitstrings_of(shots, register)
    keys = shots if bitstrings is None else bitstrings
    return encoding.decode_packed(pack_bitstrings(fitted_keys(keys, width), width))


def classify_all_arrays(register: Register) -> tuple[np.ndarray, np.ndarray]:
    """A number for the geometry of each of the 2^n outcomes, and a packed example of each number.

    The outcomes that are no spacetime have the last number.
    """
    encoding = encoding_of(register)
    size = 2**encoding.num_qubits
    numbers = np.empty(size, np.int32)
    starts = range(0, size, _SHOTS_AT_ONCE)

    def decode(start: int) -> np.ndarray:
        stop = min(start + _SHOTS_AT_ONCE, size)
        decoded = encoding.decode_packed(pack_indices(np.arange(start, stop)))
        numbers[start:stop] = decoded.geometry
        return decoded.examples

    with thread_pool() as pool:
        parts = list(pool.map(decode, starts))
        merged = pool.submit(encoding.decode_packed, np.concatenate(parts)).result()
    invalid = len(merged.examples)
    offset = 0
    for start, part in zip(starts, parts):
        renamed = np.append(merged.geometry[offset : offset + len(part)], invalid)
        offset += len(part)
        chunk = numbers[start : start + _SHOTS_AT_ONCE]
        chunk[:] = renamed[chunk]
    # If every outcome is valid, this example is one more of the first geometry, with no weight.
    first_invalid = np.argmax(numbers == invalid, keepdims=True)
    return numbers, np.concatenate([merged.examples, pack_indices(first_invalid)])
