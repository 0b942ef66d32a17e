"""All the arrays that stand for one geometry."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from qlattice.errors import InputError
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.packing import bitstring_of, pack_bitstrings
from qlattice.geometry.shots import encoding_of
from qlattice.geometry.triangulation import Triangulation

# They are all held and decoded at once.
MAX_PLACEMENTS = 1 << 21


def placements(lattice: ForkLattice, t: Triangulation) -> int:
    """The number of arrays with its slice lengths."""
    return math.prod(math.comb(lattice.columns, length) for length in t.slice_lengths)


def arrays_of(lattice: ForkLattice, t: Triangulation) -> list[str]:
    """Its g(T) bitstrings, found among all those with its slice lengths."""
    packed = pack_bitstrings([lattice.to_bitstring(lattice.encode(t))], lattice.num_qubits)
    count = placements(lattice, t)
    if count > MAX_PLACEMENTS:
        raise InputError(
            f"the forks of this geometry have {count:.3g} placements on {lattice}, and the limit "
            f'is {MAX_PLACEMENTS:,}; use fewer columns, or placement = "packed"'
        )
    arrays = 0 * packed
    for row, length in enumerate(t.slice_lengths):
        sites = range(row, lattice.num_qubits, lattice.slices)
        masks = (sum(1 << q for q in chosen) for chosen in combinations(sites, length))
        rows = pack_bitstrings((f"{x:0{lattice.num_qubits}b}" for x in masks), lattice.num_qubits)
        arrays = (arrays[:, None] | rows).reshape(-1, packed.shape[1])
    own, *others = encoding_of(lattice).decode_packed(np.vstack([packed, arrays])).geometry
    return [bitstring_of(array, lattice.num_qubits) for array in arrays[np.equal(others, own)]]
