"""The triangle ring as an encoding: its observables in the word, and its decoding in bulk."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from qlattice.geometry.encoding import DecodedShots, Encoding, LocalState
from qlattice.geometry.kernels import fill_coordination, keyed_slot, total_curvature
from qlattice.geometry.packing import unpack_bits
from qlattice.geometry.ring import TriangleRing
from qlattice.geometry.triangulation import Triangulation
from qlattice.kernel_cache import compiled, subroutine

OPEN_CHAIN = "open-chain"


class RingEncoding(Encoding):
    """One qubit for each triangle. ``open_rigidity`` offers the measure for an open chain.

    That chain gives a word the weight exp(−rigidity · peaks), but for a peak on the bond that
    closes the ring. Of a geometry's words, a share peaks / 2F have one there.
    """

    has_fixed_volume = True
    main_observables = ("slices", "peaks", "time_variance")

    def __init__(self, ring: TriangleRing, open_rigidity: float = 0.0) -> None:
        self.ring = ring
        self.num_qubits = ring.num_qubits
        self.name = f"ring of {ring.forks} forks"
        self.max_slices = ring.forks
        self.max_forks = ring.forks
        self.ones = ring.forks
        self._open_rigidity = open_rigidity
        if open_rigidity:
            words = "CDT with rigidity (weighted for the bond that closes the ring)"
            self.measures = {**Encoding.measures, OPEN_CHAIN: words}

    @property
    def register(self) -> TriangleRing:
        return self.ring

    def decode(self, bitstring: str) -> Triangulation:
        return self.ring.decode(bitstring)

    def decode_packed(self, shots: np.ndarray) -> DecodedShots:
        count = len(shots)
        # Pages of these arrays that no geometry reaches are never touched, and cost no memory.
        keys = np.zeros((count + 1, -(-self.num_qubits // 64)), np.int64)
        table = np.zeros(1 << (2 * count).bit_length(), np.int32)
        geometry, first_shots, automorphisms = np.empty((3, count), np.int32)
        lengths = np.zeros((count, self.max_slices), np.int16)
        curvature = np.empty(count)
        found = _decode(
            np.require(shots, requirements=["C", "W"]),
            self.num_qubits,
            (keys, table, geometry, first_shots, automorphisms, lengths, curvature),
        )
        examples = shots[first_shots[:found]]
        return DecodedShots(
            self, geometry, examples, lengths[:found], automorphisms[:found], curvature[:found]
        )

    def flat_bands(self, decoded: DecodedShots) -> np.ndarray:
        bands = np.zeros((len(decoded.examples), self.max_forks + 1), np.int32)
        _read_all(decoded.examples, self.num_qubits, bands)
        return bands

    def overcounts(self, measure: str, decoded: DecodedShots, wanted: np.ndarray) -> np.ndarray:
        if measure != OPEN_CHAIN:
            return super().overcounts(measure, decoded, wanted)
        peaks = _peaks(unpack_bits(decoded.examples[wanted], self.num_qubits)).sum(axis=1)
        return 1 + np.expm1(self._open_rigidity) * peaks / self.num_qubits

    def values_of_any_shot(self, bits: np.ndarray) -> dict[str, np.ndarray]:
        """A walk that does not close is tilted until it does, so no qubit is singled out."""
        spans, variances = _spans_and_variances(np.ascontiguousarray(bits))
        peaks = _peaks(bits).sum(axis=1, dtype=float)
        return {"slices": spans, "peaks": peaks, "time_variance": variances - 1 / 4}

    def local_values(self, packed: np.ndarray) -> np.ndarray:
        bits = unpack_bits(packed, self.num_qubits)
        return np.hstack([bits, _peaks(bits)])

    def state_values(self, state: LocalState, names: Collection[str]) -> dict[str, np.ndarray]:
        """With s = ±1 for the steps, both are sums of ⟨s_i s_j⟩."""
        size = self.num_qubits
        apart = abs(np.subtract.outer(np.arange(size), np.arange(size)))
        bonds = 1.0 * (apart == 1) + (apart == size - 1)
        # Two steps that are d apart lie on opposite arcs for d (size − d) pairs of points.
        arcs = apart * (size - apart) / size**2
        # This part is 0 on every word. It tilts any other walk until it closes.
        tilt = arcs[0].sum() / size
        return {
            "peaks": np.asarray((size - state.pair_sum(bonds)) / 4),
            "time_variance": np.asarray(tilt * size / 2 - state.pair_sum(arcs - tilt) - 1 / 4),
        }


def _peaks(bits: np.ndarray) -> np.ndarray:
    """[shot, qubit]: whether it is a 1 that is followed by a 0."""
    return bits > np.roll(bits, -1, axis=1)


@compiled()
def _spans_and_variances(bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the heights of each shot's walk."""
    shots, size = bits.shape
    spans = np.empty(shots)
    variances = np.empty(shots)
    heights = np.empty(size)
    for shot in range(shots):
        mean_bit = bits[shot].sum() / size
        height = 0.0
        for qubit in range(size):
            height += 2 * (bits[shot, qubit] - mean_bit)
            heights[qubit] = height
        spans[shot] = heights.max() - heights.min()
        variances[shot] = heights.var()
    return spans, variances


@subroutine()
def _unpack_twice(shot: np.ndarray, twice: np.ndarray) -> int:
    """Write the word twice over, so that each rotation is a slice of it. Gives its ones."""
    size = len(twice) // 2
    ones = 0
    for qubit in range(size):
        bit = shot[qubit >> 3] >> (qubit & 7) & 1
        twice[qubit] = bit
        twice[qubit + size] = bit
        ones += bit
    return ones


@subroutine()
def _least_rotation(twice: np.ndarray) -> tuple[int, int]:
    """Where the least rotation begins, and the word's period, in linear time.

    Two starts are compared. If they differ after k bits, the greater is out, with the next k.
    """
    size = len(twice) // 2
    best = 0
    rival = 1
    equal = 0
    while rival < size and equal < size:
        if twice[best + equal] == twice[rival + equal]:
            equal += 1
            continue
        if twice[best + equal] < twice[rival + equal]:
            rival += equal + 1
        else:
            after_best = best + equal + 1
            best = rival
            rival = max(after_best, rival + 1)
        equal = 0
    return best, rival - best if equal == size else size


@subroutine()
def _read(twice: np.ndarray, lengths: np.ndarray, bands: np.ndarray, scratch: np.ndarray) -> int:
    """Write the flat triangulation of a valid word, and return its number of slices."""
    size = len(twice) // 2
    height = 0
    lowest = 0
    highest = 0
    start = 0
    for qubit in range(size):
        height += 1 if twice[qubit] else -1
        highest = max(highest, height)
        if height < lowest:
            lowest = height
            start = qubit + 1
    slices = highest - lowest
    lengths[: slices + 1] = 0
    height = 0
    for qubit in range(start, start + size):
        lengths[height] += twice[qubit]
        height += 1 if twice[qubit] else -1
    firsts = scratch[0]
    passed = scratch[1]
    passed[: slices + 2] = 0
    firsts[0] = 0
    for n in range(slices):
        firsts[n + 1] = firsts[n] + lengths[n]
    for qubit in range(start, start + size):
        # A step down writes to the spare last entry, which spares a branch.
        is_up = twice[qubit]
        place = firsts[height] + passed[height] if is_up else size // 2
        bands[place] = passed[height + 1]
        passed[height] += is_up
        height += 1 if is_up else -1
    return slices


@compiled()
def _read_all(shots: np.ndarray, size: int, bands: np.ndarray) -> None:
    twice = np.empty(2 * size, np.uint8)
    lengths = np.empty(size // 2 + 1, np.int32)
    scratch = np.empty((2, size // 2 + 2), np.int32)
    for shot in range(len(shots)):
        _unpack_twice(shots[shot], twice)
        _read(twice, lengths, bands[shot], scratch)


@compiled()
def _decode(shots: np.ndarray, size: int, outputs: tuple) -> int:
    """Fill the outputs, and return the number of distinct geometries."""
    keys, table, geometry, first_shots, automorphisms, all_lengths, curvature = outputs
    twice = np.empty(2 * size, np.uint8)
    lengths = np.empty(size // 2 + 1, np.int32)
    bands = np.empty(size // 2 + 1, np.int32)
    scratch = np.empty((2, size // 2 + 2), np.int32)
    found = 0
    for shot in range(len(shots)):
        geometry[shot] = -1
        if 2 * _unpack_twice(shots[shot], twice) != size:
            continue
        start, period = _least_rotation(twice)
        keys[found] = 0
        for qubit in range(size):
            keys[found, qubit >> 6] |= np.int64(twice[start + qubit]) << (qubit & 63)
        slot = keyed_slot(table, keys, found)
        if table[slot] == 0:
            table[slot] = found + 1
            first_shots[found] = shot
            automorphisms[found] = size // period
            slices = _read(twice, lengths, bands, scratch)
            for n in range(slices):
                all_lengths[found, n] = lengths[n]
            inner = fill_coordination(lengths[:slices], bands, True, False, scratch[0])
            curvature[found] = total_curvature(scratch[0], inner)
            found += 1
        geometry[shot] = table[slot] - 1
    return found
