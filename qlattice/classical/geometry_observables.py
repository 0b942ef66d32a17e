"""Observables of decoded geometries. Shots, states and quantum Monte Carlo all read them here."""

from __future__ import annotations

from functools import partial

import numpy as np

from qlattice.classical.estimators import DEFAULT_RADIUS, LONGEST_LOOP, Options, Samples, Start
from qlattice.classical.observables import Observable, ObservableLike, find_observable
from qlattice.classical.recorders import FlatTriangulations, Recorder, function_values
from qlattice.errors import InputError, check_int
from qlattice.geometry.encoding import DecodedShots
from qlattice.geometry.triangulation import Triangulation

MAX_RADIUS = 1000


class GeometryValues:
    """Keeps what it has measured on the geometries, since new draws of the shots need it again."""

    def __init__(self, decoded: DecodedShots) -> None:
        self.decoded = decoded
        self.encoding = decoded.encoding
        self._records: dict[tuple[Recorder, int], np.ndarray] = {}
        self._starts: dict[frozenset[Triangulation], np.ndarray] = {}

    def find(self, given: ObservableLike) -> Observable:
        """The record for a name or a function."""
        return find_observable(given, self.encoding.max_slices)

    def of(
        self, given: ObservableLike, chances: np.ndarray, options: Options | None = None
    ) -> np.ndarray:
        """[geometry, ...]: values whose mean under these chances is the observable."""
        options = options or Options()
        observable = self.find(given)
        if callable(given):
            # It may be slow, so it is called only on the geometries that count.
            met = np.flatnonzero(chances).tolist()
            found = function_values(observable.name, given, map(self.decoded.triangulation, met))
            values = np.zeros((len(chances), *found.shape[1:]))
            values[met] = found
            return values
        if observable.needs_fixed_slices and not self.encoding.slices:
            raise InputError(f"{observable.name} needs a fixed number of slices; use a ForkLattice")
        lengths = self.decoded.slice_lengths
        recorder = observable.recorder
        longest = options.longest
        if longest is None:
            longest = min(self.encoding.longest_slice, LONGEST_LOOP)
        samples = Samples(
            lengths=lengths,
            topology=self.encoding.topology,
            mean=partial(mean_of, chances),
            record=self.record(recorder, options.radius) if recorder else lengths,
            longest=longest,
            chances=chances,
            is_start=partial(self._is_among, options.start),
        )
        return observable.value(samples)

    def record(self, recorder: Recorder, radius: int = DEFAULT_RADIUS) -> np.ndarray:
        """What a recorder measures on each geometry."""
        if recorder.of_decoded:
            return recorder.of_decoded(self.decoded)
        most = max(2, self.encoding.max_slices - 1) if recorder.needs_height else MAX_RADIUS
        key = (recorder, check_int("radius", radius, 2, min(most, MAX_RADIUS)))
        if key not in self._records:
            self._records[key] = self._measure(recorder, radius)
        return self._records[key]

    def _measure(self, recorder: Recorder, radius: int) -> np.ndarray:
        """A recorder takes geometries of one number of slices at a time."""
        lengths = self.decoded.slice_lengths
        bands = self.decoded.bands()
        topology = self.encoding.topology
        if self.encoding.slices or not len(lengths):
            flat = FlatTriangulations(lengths, bands, topology, radius, None)
            return np.asarray(recorder.measure(flat))
        slices = np.count_nonzero(lengths, axis=1)
        parts = []
        for count in np.unique(slices):
            rows = slices == count
            own = np.ascontiguousarray(lengths[rows, :count], np.int32)
            flat = FlatTriangulations(own, bands[rows], topology, radius, None)
            parts.append(np.asarray(recorder.measure(flat)))
        places = np.argsort(np.argsort(slices, kind="stable"))
        return np.concatenate(parts)[places]

    def _is_among(self, start: Start) -> np.ndarray:
        starts = frozenset([start] if isinstance(start, Triangulation) else start or ())
        if not starts or not all(map(self._could_be_decoded, starts)):
            raise InputError(
                f"return_chance needs the starting geometry on {self.encoding}; "
                "give a Triangulation as start"
            )
        if starts not in self._starts:
            all_lengths = self.decoded.slice_lengths
            found = np.zeros(len(all_lengths))
            for lengths in {t.slice_lengths for t in starts}:
                begins_alike = (all_lengths[:, : len(lengths)] == lengths).all(axis=1)
                for index in np.flatnonzero(begins_alike).tolist():
                    found[index] = self.decoded.triangulation(index) in starts
            self._starts[starts] = found
        return self._starts[starts]

    def _could_be_decoded(self, t: object) -> bool:
        encoding = self.encoding
        if not isinstance(t, Triangulation) or t.topology != encoding.topology:
            return False
        return t.slices == encoding.slices if encoding.slices else t.slices <= encoding.max_slices


def mean_of(chances: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Over the first axis of the values."""
    return chances @ values if values.ndim < 3 else np.tensordot(chances, values, 1)
