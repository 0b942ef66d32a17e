"""An encoding: a way to hold triangulations in qubits.

Ensembles, mitigation, simulators and reports know of the qubits only what an encoding says here.
A new one must give its size, its name and the decoding of one shot. The rest has defaults, which
are right but slow.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from qlattice.errors import InputError, check_int
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.packing import bitstring_of, unpack_bits
from qlattice.geometry.triangulation import Triangulation

AS_MEASURED = "as-measured"


@dataclass(frozen=True)
class DecodedShots:
    """The distinct geometries among some shots, and which of them each shot is.

    Attributes:
        geometry: For each shot, an index into the arrays below, or -1 if it is no spacetime.
        examples: For each geometry, the first shot that gave it, as packed bytes.
        slice_lengths: As [geometry, slice]. Zeros follow the last slice of a short spacetime.
        automorphisms: C(T) of each geometry.
        curvature: The sum of the Ricci scalar over the inner vertices of each geometry.
    """

    encoding: Encoding
    geometry: np.ndarray
    examples: np.ndarray
    slice_lengths: np.ndarray
    automorphisms: np.ndarray
    curvature: np.ndarray

    @property
    def lattice(self) -> Any:
        """The lattice whose shots these are."""
        return self.encoding.register

    @property
    def forks(self) -> np.ndarray:
        """The volume of each geometry."""
        return self.slice_lengths.sum(axis=1, dtype=np.int64)

    def bands(self) -> np.ndarray:
        """Each geometry's ``Triangulation.bands``, end to end in one row.

        Returns:
            An array with one row for each geometry, in any rotation of space.
        """
        return self.encoding.flat_bands(self)

    def triangulation(self, index: int) -> Triangulation:
        """One of the geometries.

        Args:
            index: Its number, as in ``geometry``.

        Returns:
            The triangulation.
        """
        return self.encoding.decode(bitstring_of(self.examples[index], self.encoding.num_qubits))


class LocalState(Protocol):
    """What a simulator can tell of a state that is too large to list, without taking shots."""

    def occupations(self) -> np.ndarray:
        """The chance that each qubit reads 1."""

    def pair_sum(self, weights: np.ndarray) -> float:
        """Σ_(i<j) weights[i, j] ⟨Z_i Z_j⟩, for a symmetric matrix."""


@runtime_checkable
class LatticeState(LocalState, Protocol):
    """One that can also tell what the fork lattice needs."""

    def count_covariance(self, first: Sequence[int], second: Sequence[int]) -> float:
        """The covariance of the numbers of ones in two groups of qubits."""

    def slice_curvature(self, lattice: ForkLattice, row: int) -> float:
        """The mean of Σ R over one inner slice of a fork lattice."""


class Encoding(ABC):
    """How qubits hold triangulations. Qubit 0 is the rightmost bit of a bitstring."""

    num_qubits: int
    name: str
    """For headlines, such as "3×4 cylinder"."""
    max_slices: int
    max_forks: int
    topology = "cylinder"
    slices: int | None = None
    """None if the number of slices differs from shot to shot."""
    has_fixed_volume = False
    complete_window: int | None = None
    """Every triangulation of ``slices`` slices with at most this many forks is held."""
    main_observables: tuple[str, ...] = ("forks", "volume_profile", "curvature")
    """Every experiment reads these. The first must be one number."""
    measures: Mapping[str, str] = {AS_MEASURED: "as measured (weight 1)"}
    """The ways to weight the shots, each with its description."""
    slice_qubits: np.ndarray | None = None
    """[slice, site], if a slice's length counts its ones and the only rule is that it has some."""
    ones: int | None = None
    """If the only rule is that a shot has this number of ones."""

    @abstractmethod
    def decode(self, bitstring: str) -> Triangulation:
        """One shot. It raises ``InputError`` if the shot breaks a conserved rule."""

    @property
    def register(self) -> Any:
        """The object by which users know these qubits."""
        return self

    @property
    def longest_slice(self) -> int:
        """The most forks that one slice can have."""
        return self.max_forks

    @property
    def columns(self) -> list[tuple[int, ...]]:
        """Groups of qubits in a closed chain, in which gates mostly join neighbouring groups."""
        return [(qubit,) for qubit in range(self.num_qubits)]

    def decode_packed(self, shots: np.ndarray) -> DecodedShots:
        """Many shots, packed in our order. Geometries are numbered as they are first met."""
        numbers: dict[Triangulation, int] = {}
        geometry = np.full(len(shots), -1, np.int32)
        first_shots = []
        for place, shot in enumerate(shots):
            try:
                found = self.decode(bitstring_of(shot, self.num_qubits))
            except InputError:
                continue
            if found not in numbers:
                numbers[found] = len(numbers)
                first_shots.append(place)
            geometry[place] = numbers[found]
        lengths = np.zeros((len(numbers), self.max_slices), np.int32)
        for row, found in zip(lengths, numbers):
            row[: found.slices] = found.slice_lengths
        automorphisms = np.array([found.automorphisms for found in numbers], np.int32)
        curvature = np.array([found.curvature for found in numbers], float)
        return DecodedShots(self, geometry, shots[first_shots], lengths, automorphisms, curvature)

    def flat_bands(self, decoded: DecodedShots) -> np.ndarray:
        """Of each geometry, end to end as in ``geometry.kernels``."""
        bands = np.zeros((len(decoded.examples), decoded.forks.max(initial=0) + 1), np.int32)
        for index, row in enumerate(bands):
            flat = [entry for band in decoded.triangulation(index).bands for entry in band]
            row[: len(flat)] = flat
        return bands

    def volume_cap(self, measure: str, max_forks: int | None) -> int | None:
        """The largest volume that counts, where the user asks for ``max_forks``.

        It raises ``InputError`` if the measure makes no sense for these qubits.
        """
        return max_forks and check_int("max_forks", max_forks, self.slices or 1)

    def further_rule(self, measure: str) -> Callable[[np.ndarray], np.ndarray] | None:
        """Tells which packed shots count, if this measure takes only some of a geometry's."""
        return None

    def overcounts(self, measure: str, decoded: DecodedShots, wanted: np.ndarray) -> np.ndarray:
        """A shot's weight is 1 over this. It is given for the geometries numbered in ``wanted``."""
        return np.ones(len(wanted))

    def values_of_any_shot(self, bits: np.ndarray) -> dict[str, np.ndarray]:
        """By observable, [shot, ...]: those that mean something even if a shot breaks a rule."""
        return {}

    def local_values(self, packed: np.ndarray) -> np.ndarray:
        """[shot, value]: local quantities, by whose errors large circuits are given their steps."""
        return unpack_bits(packed, self.num_qubits)

    def state_values(self, state: LocalState, names: Collection[str]) -> dict[str, np.ndarray]:
        """Those of these observables that can be had from a state with no invalid shots."""
        return {}

    def __str__(self) -> str:
        return f"a {self.name}"
