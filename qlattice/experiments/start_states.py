"""The start state of a quench, from the ways in which a file can give it."""

from __future__ import annotations

from typing import Any

import numpy as np

from qlattice.compiler.states.superposition import MAX_TERMS
from qlattice.errors import InputError, check_int
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.triangulation import Triangulation
from qlattice.model.amplitudes import rescaled
from qlattice.settings import Settings, validate


class Term(Settings):
    state: str | list[Any]
    amplitude: float | tuple[float, float] = 1.0


def start_amplitudes(lattice: ForkLattice, start: Any) -> dict[str, complex]:
    """Amplitudes by bitstring. With no start, the smallest spacetime: one full column."""
    if start is None:
        start = list(range(1, lattice.slices + 1))
    is_sum = isinstance(start, list) and any(isinstance(term, dict) for term in start)
    terms = [validate(Term, term, "start") for term in start] if is_sum else [Term(state=start)]
    check_int("the number of terms in start", len(terms), most=MAX_TERMS)
    amplitudes: dict[str, complex] = {}
    given = [complex(*np.ravel(term.amplitude)) for term in terms]
    for term, value in zip(terms, rescaled(given).tolist() if any(given) else given):
        bits = _bitstring(lattice, term.state)
        amplitudes[bits] = amplitudes.get(bits, 0) + value
    if not any(amplitudes.values()):
        raise InputError(
            "the amplitudes of start are all 0, or cancel; give a state that can be normalised"
        )
    return {bits: value for bits, value in amplitudes.items() if value}


def _bitstring(lattice: ForkLattice, state: str | list[Any]) -> str:
    try:
        if isinstance(state, list) and not any(isinstance(item, list) for item in state):
            return lattice.to_bitstring(
                lattice.encode(
                    Triangulation.from_string(state, lattice.topology, slices=lattice.slices)
                )
            )
        lattice.decode(state)
        return lattice.to_bitstring(state)
    except InputError as error:
        raise InputError(f"start: {error}") from None
