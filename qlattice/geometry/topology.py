"""The three shapes of spacetime."""

from __future__ import annotations

from qlattice.errors import InputError, check_choice, check_int

EULER_CHARACTERISTIC = {"cylinder": 0, "strip": 1, "torus": 0}
TOPOLOGIES = tuple(EULER_CHARACTERISTIC)
MAX_SLICES = 2000


def check_shape(slices: object, topology: object) -> tuple[int, str]:
    name = check_choice("topology", topology, TOPOLOGIES)
    count = check_int("slices", slices, most=MAX_SLICES)
    if name == "torus" and count < 2:
        raise InputError("a torus of one slice would be glued to itself; give at least 2 slices")
    return count, name


def band_count(slices: int, topology: str) -> int:
    """Band n lies between slices n and n + 1, and a torus has one more to close time."""
    return slices if topology == "torus" else slices - 1


def inner_slices(slices: int, topology: str) -> range:
    """The indices of the slices that have a band on both sides."""
    return range(slices) if topology == "torus" else range(1, slices - 1)
