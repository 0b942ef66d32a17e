"""The start state of a quench on the triangle ring."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qlattice.analysis.sectors import means_of_all_words
from qlattice.compiler.states.ring_states import DICKE_GATES, check_dicke, dicke_circuit
from qlattice.compiler.states.superposition import sum_of_terms
from qlattice.errors import InputError
from qlattice.experiments.start_states import StartState, summed
from qlattice.geometry.encoding import Encoding
from qlattice.geometry.packing import pack_bitstrings, unpack_bits
from qlattice.geometry.ring import TriangleRing, rotations
from qlattice.geometry.triangulation import Triangulation
from qlattice.model.sector import MAX_STATES
from qlattice.tuning.probes import RING_PATCH, on_ring_patches

# The circuit for a sum takes a time that grows as the square of its words.
MAX_WORDS = 512


class WordStart(StartState):
    """One word of one geometry; or of several geometries, the equal sum of each one's words."""

    def __init__(self, ring: TriangleRing, start: Any) -> None:
        self.ring = ring
        first_words: dict[Triangulation, str] = {}

        def word_of(state: Any) -> str:
            word = _word(ring, state)
            return first_words.setdefault(ring.decode(word), word)

        self.words = summed(start, word_of)
        self.geometries = {ring.decode(word): x for word, x in self.words.items()}
        if len(self.words) == 1:
            (self.bits,) = self.words
        else:
            self.words = {
                moved: amplitude / math.sqrt(len(rotations(word)))
                for word, amplitude in self.words.items()
                for moved in rotations(word)
            }
        if len(self.words) > MAX_WORDS:
            raise InputError(
                f"with their rotations the geometries of start are {len(self.words):,} words, and "
                f"the limit is {MAX_WORDS}; give fewer, or more symmetric ones such as flat ones"
            )

    @cached_property
    def circuit(self) -> QuantumCircuit:
        return sum_of_terms(self.ring, self.words)

    def amplitudes(self) -> dict[str, complex]:
        return self.words

    def on_patches(self) -> list[dict[str, complex]]:
        return on_ring_patches(self.words)

    def exact_values(self, encoding: Encoding) -> dict[str, np.ndarray]:
        """Of the main observables."""
        size = self.ring.num_qubits
        values = encoding.values_of_any_shot(unpack_bits(pack_bitstrings(self.words, size), size))
        chances = np.abs(list(self.words.values())) ** 2
        return {name: np.average(x, weights=chances) for name, x in values.items()}

    def facts(self) -> list[str]:
        if len(self.words) == 1:
            return []
        return [
            "Each geometry of the start enters as the equal sum of its rotations, so the result "
            "does not depend on which of its words was given."
        ]


class DickeStart(StartState):
    """The path integral at rigidity 0, in which all words have the same amplitude."""

    def __init__(self, ring: TriangleRing) -> None:
        check_dicke(ring)
        self.ring = ring
        self.gates_per_site = DICKE_GATES * ring.forks / 2

    def __str__(self) -> str:
        return "the path integral at rigidity 0"

    @cached_property
    def circuit(self) -> QuantumCircuit:
        return dicke_circuit(self.ring)

    def amplitudes(self) -> dict[str, complex]:
        return _all_words(self.ring.forks)

    def on_patches(self) -> list[dict[str, complex]]:
        return [_all_words(RING_PATCH.num_qubits // 2)]

    def exact_values(self, encoding: Encoding) -> dict[str, np.ndarray]:
        """Of the main observables that are sums over pairs."""
        return means_of_all_words(encoding)


def _all_words(forks: int) -> dict[str, complex]:
    if math.comb(2 * forks, forks) > MAX_STATES:
        raise InputError("the path integral has too many words to list; use fewer forks")
    places = combinations(range(2 * forks), forks)
    return {f"{sum(1 << q for q in ones):0{2 * forks}b}": 1 + 0j for ones in places}


def _word(ring: TriangleRing, state: Any) -> str:
    if isinstance(state, dict):
        if set(state) != {"flat"}:
            raise InputError("the table is no spacetime; write {flat = N} for N flat slices")
        return ring.flat(state["flat"])
    if isinstance(state, list):
        return ring.encode(Triangulation.from_string(state))
    return ring.to_bitstring(state)


def ring_start(ring: TriangleRing, start: Any) -> WordStart | DickeStart:
    """With no start, the flat spacetime that is nearest to square."""
    if start in ("path-integral", "path_integral"):
        return DickeStart(ring)
    if start is None:
        divisors = (n for n in range(1, math.isqrt(ring.forks) + 1) if ring.forks % n == 0)
        start = {"flat": max(divisors)}
    return WordStart(ring, start)
