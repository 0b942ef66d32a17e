"""The start state of a quench, from the ways in which a file can give it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qlattice.compiler.states.path_integral import gates_per_site, path_integral_circuit
from qlattice.compiler.states.superposition import MAX_TERMS, superposition_circuit
from qlattice.compiler.states.symmetric import (
    check_symmetric,
    symmetric_amplitudes,
    symmetric_circuit,
)
from qlattice.errors import InputError, check_int
from qlattice.geometry.couplings import Kappa, by_slice, check_kappa, kappa_text
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.triangulation import Triangulation
from qlattice.model.amplitudes import rescaled
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.path_integral import PathIntegralState
from qlattice.model.sector import MAX_STATES
from qlattice.settings import Settings, validate
from qlattice.tuning.probes import on_patches, patch_of

# A longer string says less than the size of its spacetime.
_MOST_SPELT_FORKS = 12


class Summand(Settings):
    state: str | list[Any] | dict[str, Any]
    amplitude: float | tuple[float, float] = 1.0


class StartState(ABC):
    geometries: Mapping[Triangulation, complex] = {}
    """Where the state is given as a few."""
    bits: str | None = None
    """Where its circuit makes one basis state."""
    ancillas = 0
    is_approximate = False
    """Whether its circuit prepares a state that is only near the one that was asked for."""
    gates_per_site = 0.0
    """Roughly, in CZs."""

    def __str__(self) -> str:
        if len(self.geometries) > 1:
            return f"a superposition of {len(self.geometries)} spacetimes"
        (t,) = self.geometries
        if t.forks <= _MOST_SPELT_FORKS:
            return f"the spacetime {t}"
        return f"a spacetime of {t.forks} forks on {len(t.slice_lengths)} slices"

    @property
    def is_a_sum(self) -> bool:
        """Whether it is a superposition of the words or arrays of a few spacetimes."""
        return bool(self.geometries) and not self.bits

    @property
    @abstractmethod
    def circuit(self) -> QuantumCircuit: ...

    @abstractmethod
    def amplitudes(self) -> dict[str, complex]:
        """By bitstring. There may be too many, which is an ``InputError``."""

    def prepared_amplitudes(self) -> dict[str, complex]:
        """Of the state that the circuit prepares."""
        return self.amplitudes()

    @abstractmethod
    def on_patches(self) -> list[dict[str, complex]]:
        """States like it, on the small lattice that stands for a large one."""

    def frozen_warning(self, h: Hamiltonian) -> str:
        return ""

    def facts(self) -> list[str]:
        return []


class PathIntegralStart(StartState):
    def __init__(self, lattice: ForkLattice, kappa: Kappa) -> None:
        self.lattice = lattice
        self.kappa = check_kappa(kappa, lattice.slices, 20, "start_kappa")
        self.state = PathIntegralState(lattice, kappa)
        self.ancillas = max(0, lattice.columns - 2)
        self.gates_per_site = gates_per_site(lattice)

    def __str__(self) -> str:
        return f"the path integral at κ = {kappa_text(self.kappa)}"

    @cached_property
    def circuit(self) -> QuantumCircuit:
        return path_integral_circuit(self.lattice, self.kappa)

    def amplitudes(self) -> dict[str, complex]:
        return self.state.amplitudes(MAX_STATES)

    def on_patches(self) -> list[dict[str, complex]]:
        patch = patch_of(self.lattice)
        kappas = by_slice(self.kappa, self.lattice.slices)[: patch.slices].tolist()
        return [PathIntegralState(patch, kappas).amplitudes(MAX_STATES)]


class ArrayStart(StartState):
    """A few arrays: those that were given, or one packed array for each geometry."""

    def __init__(self, lattice: ForkLattice, start: Any) -> None:
        self.lattice = lattice
        self.arrays = start_amplitudes(lattice, start)
        totals = defaultdict[Triangulation, complex](complex)
        for bits, amplitude in self.arrays.items():
            totals[lattice.decode(bits)] += amplitude
        self.geometries = dict(totals)
        if len(self.arrays) == 1:
            (self.bits,) = self.arrays

    @cached_property
    def circuit(self) -> QuantumCircuit:
        return superposition_circuit(self.lattice, self.arrays)

    def amplitudes(self) -> dict[str, complex]:
        return self.arrays

    def on_patches(self) -> list[dict[str, complex]]:
        return list(on_patches(self.lattice, self.arrays))

    def frozen_warning(self, h: Hamiltonian) -> str:
        frozen = sum(map(h.is_frozen, self.arrays))
        what = "The start state" if frozen == len(self.arrays) else "Part of the start state"
        cure = "Add spare columns, or amplitudes with k > 0."
        return f"{what} is frozen: no move can change it. {cure}" if frozen else ""

    def facts(self) -> list[str]:
        return [
            "Evolution acts on arrays, not on geometries: the same spacetime with its forks in "
            'other columns evolves differently. This run starts from one placement ("packed", or '
            'the array that was given). No array is chosen by hand with start = "ground-state", '
            'or on a small lattice with placement = "symmetric".'
        ]


class SymmetricStart(ArrayStart):
    def __init__(self, lattice: ForkLattice, start: Any) -> None:
        super().__init__(lattice, start)
        check_symmetric(lattice, self.geometries)
        self.bits = None

    @cached_property
    def circuit(self) -> QuantumCircuit:
        return symmetric_circuit(self.lattice, {t: x.real for t, x in self.geometries.items()})

    def amplitudes(self) -> dict[str, complex]:
        return symmetric_amplitudes(self.lattice, self.geometries)

    def frozen_warning(self, h: Hamiltonian) -> str:
        is_single = all(self.lattice.multiplicity(t) == 1 for t in self.geometries)
        return super().frozen_warning(h) if is_single else ""

    def facts(self) -> list[str]:
        return [
            "Evolution acts on arrays, not on geometries. This run starts from the equal "
            'superposition of all the arrays of a geometry (placement = "symmetric"), so it '
            "depends on the geometry alone."
        ]


def start_state(
    lattice: ForkLattice, start: Any, kappa: Kappa | None, placement: str | None
) -> StartState:
    if (start in ("path-integral", "path_integral")) != (kappa is not None):
        raise InputError(
            'start_kappa and start = "path-integral" or "ground-state" go together; '
            "give both or neither"
        )
    if kappa is None:
        return (SymmetricStart if placement == "symmetric" else ArrayStart)(lattice, start)
    if placement:
        raise InputError("the path-integral state has its own placement; remove that key")
    return PathIntegralStart(lattice, kappa)


def start_amplitudes(lattice: ForkLattice, start: Any) -> dict[str, complex]:
    """Amplitudes by bitstring. With no start, the smallest spacetime: one full column."""
    if start is None:
        start = list(range(1, lattice.slices + 1))
    return summed(start, partial(_bitstring, lattice))


def summed(start: Any, bits_of: Callable[[Any], str]) -> dict[str, complex]:
    """One state, or a list of tables with a state and an amplitude each, by bitstring."""
    is_sum = isinstance(start, list) and any(isinstance(term, dict) for term in start)
    terms = (
        [validate(Summand, term, "start") for term in start] if is_sum else [Summand(state=start)]
    )
    check_int("the number of terms in start", len(terms), most=MAX_TERMS)
    amplitudes: dict[str, complex] = {}
    given = [complex(*np.ravel(term.amplitude)) for term in terms]
    for term, value in zip(terms, rescaled(given).tolist() if any(given) else given):
        try:
            bits = bits_of(term.state)
        except InputError as error:
            raise InputError(f"start: {error}") from None
        amplitudes[bits] = amplitudes.get(bits, 0) + value
    if not any(amplitudes.values()):
        raise InputError(
            "the amplitudes of start are all 0, or cancel; give a state that can be normalised"
        )
    return {bits: value for bits, value in amplitudes.items() if value}


def _bitstring(lattice: ForkLattice, state: Any) -> str:
    if isinstance(state, dict):
        raise InputError("a table such as {flat = 2} is for a [ring]; give labels or a bitstring")
    if isinstance(state, list) and not any(isinstance(item, list) for item in state):
        t = Triangulation.from_string(state, lattice.topology, slices=lattice.slices)
        return lattice.to_bitstring(lattice.encode(t))
    lattice.decode(state)
    return lattice.to_bitstring(state)
