"""The fork lattice as an encoding: its measures, and its decoding in bulk."""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np

from qlattice.errors import InputError, check_int
from qlattice.geometry.column_curvature import curvature_by_column
from qlattice.geometry.encoding import AS_MEASURED, DecodedShots, Encoding, LatticeState, LocalState
from qlattice.geometry.kernels import (
    fill_coordination,
    fill_key,
    key_words,
    keyed_slot,
    total_curvature,
)
from qlattice.geometry.lattice import ForkLattice, is_rooted_form
from qlattice.geometry.packing import unpack_arrays
from qlattice.geometry.topology import band_count, inner_slices
from qlattice.geometry.triangulation import Triangulation
from qlattice.kernel_cache import compiled, subroutine

LATTICE_GAS = "lattice-gas"
ROOTED = "rooted"


class ForkEncoding(Encoding):
    """One qubit for each place where a fork can stand."""

    slices: int
    slice_qubits: np.ndarray
    measures = {
        **Encoding.measures,
        LATTICE_GAS: "CDT, from the lattice gas (weight 1/(C g))",
        ROOTED: "CDT, from rooted forms (weight 1/l₁)",
    }

    def __init__(self, lattice: ForkLattice) -> None:
        self.lattice = lattice
        self.num_qubits = lattice.num_qubits
        self.name = f"{lattice.slices}×{lattice.columns} {lattice.topology}"
        self.topology = lattice.topology
        self.slices = lattice.slices
        self.max_slices = lattice.slices
        self.max_forks = lattice.num_qubits
        self.complete_window = lattice.complete_window
        self.slice_qubits = np.arange(lattice.num_qubits).reshape(-1, lattice.slices).T

    @property
    def register(self) -> ForkLattice:
        return self.lattice

    @property
    def longest_slice(self) -> int:
        return self.lattice.columns

    @property
    def columns(self) -> list[tuple[int, ...]]:
        return [tuple(column) for column in self.slice_qubits.T.tolist()]

    def decode(self, bitstring: str) -> Triangulation:
        return self.lattice.decode(bitstring)

    def decode_packed(self, shots: np.ndarray) -> DecodedShots:
        count = len(shots)
        # Pages of these arrays that no geometry reaches are never touched, and cost no memory.
        keys = np.zeros((count + 1, key_words(self.max_forks)), np.int64)
        table = np.zeros(1 << (2 * count).bit_length(), np.int32)
        geometry, first_shots, automorphisms = np.empty((3, count), np.int32)
        lengths = np.empty((count, self.slices), np.int32)
        curvature = np.empty(count)
        found = _decode(
            np.require(shots, requirements=["C", "W"]),
            self.lattice.columns,
            self.topology != "strip",
            self.topology == "torus",
            (keys, table, geometry, first_shots, automorphisms, lengths, curvature),
        )
        examples = shots[first_shots[:found]]
        return DecodedShots(
            self, geometry, examples, lengths[:found], automorphisms[:found], curvature[:found]
        )

    def flat_bands(self, decoded: DecodedShots) -> np.ndarray:
        bands = np.zeros((len(decoded.examples), decoded.forks.max(initial=0) + 1), np.int32)
        _read_all(decoded.examples, self.lattice.columns, decoded.slice_lengths.copy(), bands)
        return bands

    def volume_cap(self, measure: str, max_forks: int | None) -> int | None:
        if measure == AS_MEASURED:
            return super().volume_cap(measure, max_forks)
        window = self.complete_window
        if window is None:
            raise InputError(
                "a torus lattice holds only some tori, so it has no CDT measure; "
                "use a cylinder or a strip"
            )
        if measure == ROOTED and self.topology != "cylinder":
            raise InputError("only a cylinder has rooted forms; use another measure")
        if window < self.slices:
            raise InputError(
                f"{self} is too narrow to hold all of the smallest strips; "
                f"use at least {self.slices} columns"
            )
        return check_int("max_forks", max_forks or window, self.slices, window)

    def further_rule(self, measure: str) -> Callable[[np.ndarray], np.ndarray] | None:
        if measure == ROOTED:
            return lambda packed: is_rooted_form(unpack_arrays(self.lattice, packed))
        return None

    def overcounts(self, measure: str, decoded: DecodedShots, wanted: np.ndarray) -> np.ndarray:
        if measure == ROOTED:
            return decoded.slice_lengths[wanted, 0]
        if measure == LATTICE_GAS:
            geometries = map(decoded.triangulation, wanted.tolist())
            return np.array(
                [t.automorphisms * self.lattice.multiplicity(t) for t in geometries], float
            )
        return super().overcounts(measure, decoded, wanted)

    def values_of_any_shot(self, bits: np.ndarray) -> dict[str, np.ndarray]:
        lengths = bits[:, self.slice_qubits].sum(axis=2, dtype=float)
        return {"forks": lengths.sum(axis=1), "volume_profile": lengths}

    def local_values(self, packed: np.ndarray) -> np.ndarray:
        arrays = unpack_arrays(self.lattice, packed)
        return np.hstack([arrays.sum(axis=1), curvature_by_column(arrays, self.topology)])

    def state_values(self, state: LocalState, names: Collection[str]) -> dict[str, np.ndarray]:
        if not isinstance(state, LatticeState):
            return {}
        profile = state.occupations()[self.slice_qubits].sum(axis=1)
        inner = inner_slices(self.slices, self.topology)
        curvature = np.sum([state.slice_curvature(self.lattice, row) for row in inner])
        values = {"forks": profile.sum(), "volume_profile": profile, "curvature": curvature}
        if "length_covariance" in names:
            rows = self.slice_qubits.tolist()
            pairs = list(zip(rows, rows[1:] + rows[:1]))[: band_count(self.slices, self.topology)]
            values["length_covariance"] = np.array([state.count_covariance(*x) for x in pairs])
        return values

    def __str__(self) -> str:
        return str(self.lattice)


@subroutine()
def _read(shot: np.ndarray, columns: int, lengths: np.ndarray, bands: np.ndarray) -> bool:
    """Write the flat triangulation of one packed array, and say whether no slice is empty."""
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
    """Fill the outputs, and return the number of distinct geometries."""
    keys, table, geometry, first_shots, automorphisms, all_lengths, curvature = outputs
    lengths = np.empty(all_lengths.shape[1], np.int32)
    bands = np.empty(len(lengths) * columns + 1, np.int32)
    scratch = np.empty((2, len(bands)), np.int32)
    found = 0
    for shot in range(len(shots)):
        geometry[shot] = -1
        if not _read(shots[shot], columns, lengths, bands):
            continue
        keys[found] = 0
        symmetries = fill_key(lengths, bands, periodic, torus, scratch, keys[found])
        slot = keyed_slot(table, keys, found)
        if table[slot] == 0:
            table[slot] = found + 1
            first_shots[found] = shot
            automorphisms[found] = symmetries
            for n in range(len(lengths)):
                all_lengths[found, n] = lengths[n]
            inner = fill_coordination(lengths, bands, periodic, torus, scratch[0])
            curvature[found] = total_curvature(scratch[0], inner)
            found += 1
        geometry[shot] = table[slot] - 1
    return found
