"""The shots of one circuit at each stage: raw, valid, mitigated and ideal."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from qlattice.analysis.ensemble import MEASURES, OBSERVABLES, Ensemble
from qlattice.analysis.mitigation import MAX_DENSE_QUBITS, Readout, mitigate
from qlattice.analysis.result import Geometry, Reading, stage_of
from qlattice.backends.plan import READOUT_LABELS
from qlattice.backends.store import BatchStore
from qlattice.classical.statistics import Estimate
from qlattice.errors import InputError
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.shots import pack_bitstrings, pack_indices, unpack_arrays
from qlattice.simulation.ideal import ideal_distribution
from qlattice.simulation.samples import Counts

MAX_LISTED_GEOMETRIES = 1000


@dataclass(frozen=True)
class ShotRules:
    """Which shots count, how they are weighted, and what is read from them."""

    lattice: ForkLattice
    measure: str = "as-measured"
    observables: tuple[str, ...] = OBSERVABLES
    slice_lengths: set[tuple[int, ...]] | None = None
    """The slice lengths that a shot must have, where the moves conserve them."""

    def packed_ensemble(self, packed: np.ndarray, counts: np.ndarray) -> Ensemble:
        return Ensemble(
            self.lattice, packed, counts, self.measure, slice_lengths=self.slice_lengths
        )

    def ensemble(self, counts: Mapping[str, float]) -> Ensemble:
        return self.packed_ensemble(
            pack_bitstrings(counts, self.lattice.num_qubits), np.fromiter(counts.values(), float)
        )

    def state_ensemble(self, states: np.ndarray, vector: np.ndarray) -> Ensemble:
        return self.packed_ensemble(pack_indices(states), abs(vector) ** 2)

    def estimates(self, ensemble: Ensemble, is_exact: bool = False) -> dict[str, Estimate]:
        found = {name: ensemble.estimate(name) for name in self.observables}
        return (
            {name: Estimate(e.mean, 0 * e.error) for name, e in found.items()}
            if is_exact
            else found
        )


class Shots:
    """One circuit's shots. ``ensemble`` and ``estimates`` are those of the best stage."""

    def __init__(self, rules: ShotRules, store: BatchStore, label: str) -> None:
        self.rules, self.counts, self.warnings = rules, store.counts[label], list[str]()
        self.kept = self.ensemble = rules.ensemble(self.counts)
        self.is_empty, self.inflation = self.kept.weights.sum() == 0, 1.0
        self.estimates = {} if self.is_empty else rules.estimates(self.kept)
        self.stages = {"kept": self.estimates}
        if store.plan.noisy and rules.measure == "as-measured":
            self.stages = {"raw": _unfiltered(rules.lattice, self.counts), **self.stages}
        if READOUT_LABELS[0] in store.counts and not self.is_empty:
            self._correct_readout(store, label)

    def _correct_readout(self, store: BatchStore, label: str) -> None:
        rules, costs = self.rules, store.plan.circuits
        bits = [costs[READOUT_LABELS[0]].layout.index(q) for q in costs[label].layout]
        zeros, ones = (store.counts[name] for name in READOUT_LABELS)
        factorises = rules.measure == "as-measured" and rules.slice_lengths is None
        try:
            readout = Readout.from_counts(zeros, ones, bits)
            corrected, ensemble = mitigate(
                rules.lattice, self.counts, readout, rules.packed_ensemble, factorises
            )
        except InputError as error:
            corrected, ensemble = {}, None
            self.warnings.append(f"Readout errors were not corrected: {error}.")
        if corrected:
            self.stages["mitigated"] = corrected
        if ensemble:
            self.inflation = (
                max(1, corrected["forks"].error / (self.estimates["forks"].error or np.inf)) ** 2
            )
            self.ensemble, self.estimates = ensemble, corrected
        elif rules.lattice.num_qubits > MAX_DENSE_QUBITS:
            what = "only in the volume and its profile" if corrected else "in no observable"
            self.warnings.append(
                f"On more than {MAX_DENSE_QUBITS} qubits, readout errors are corrected {what}."
            )

    def add_ideal(self, circuit: QuantumCircuit, seed: int) -> None:
        if ideal := ideal_distribution(circuit, seed):
            chances, is_exact = ideal
            self.stages["ideal"] = self.rules.estimates(self.rules.ensemble(chances), is_exact)

    def reading(self) -> Reading:
        kept = self.kept
        return Reading(
            measure=MEASURES[kept.measure],
            shots=round(kept.shots),
            discarded_share=kept.discarded_share,
            max_forks=kept.max_forks,
            window_share=kept.window_share,
            effective_shots=kept.effective_shots,
            observables={stage: stage_of(found) for stage, found in self.stages.items()},
            geometries=[] if self.is_empty else list_geometries(self.ensemble),
        )


def _unfiltered(lattice: ForkLattice, counts: Counts) -> dict[str, Estimate]:
    """Plain bit counts over all shots, valid or not."""
    lengths = unpack_arrays(lattice, pack_bitstrings(counts, lattice.num_qubits)).sum(axis=2)
    tally, found = np.fromiter(counts.values(), float), {}
    for name, values in (("forks", lengths.sum(axis=1)), ("volume_profile", lengths)):
        mean = tally @ values / tally.sum()
        found[name] = Estimate(mean, np.sqrt(tally @ (values - mean) ** 2) / tally.sum())
    return found


def list_geometries(ensemble: Ensemble, inflation: float = 1.0) -> list[Geometry]:
    return [
        Geometry(
            string=str(t),
            slice_lengths=t.slice_lengths,
            bands=t.bands,
            probability=p,
            error=error * inflation**0.5,
        )
        for t, p, error in ensemble.likeliest(MAX_LISTED_GEOMETRIES)
    ]
