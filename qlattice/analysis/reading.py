"""The shots of one circuit at each stage: raw, valid, mitigated and ideal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qlattice.analysis.ensemble import MEASURES, Ensemble
from qlattice.analysis.mitigation import MAX_DENSE_QUBITS, Readout, mitigate
from qlattice.analysis.result import Geometry, Reading, Stage, Value, stage_of
from qlattice.analysis.rules import ShotRules
from qlattice.backends.plan import READOUT_LABELS
from qlattice.backends.store import BatchStore
from qlattice.classical.statistics import Estimate
from qlattice.errors import InputError
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.shots import pack_bitstrings, unpack_arrays
from qlattice.simulation.samples import Counts, Sample, StateValues

MAX_LISTED_GEOMETRIES = 1000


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
        self.state = store.state_values.get(label, StateValues())
        self.truncation_errors = self.state.truncation_errors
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

    def add_ideal(self, sample: Sample) -> None:
        """From a noiseless simulation of the same circuit."""
        self.state = sample.values or StateValues()
        if not self.state.ideal:
            self.stages["ideal"] = self.rules.estimates(self.rules.ensemble(sample.counts))

    def with_truncation(self) -> dict[str, Estimate]:
        """The best estimates, with any truncation error added to their errors."""
        return {
            name: replace(e, error=np.hypot(e.error, self.truncation_errors.get(name, 0)))
            for name, e in self.estimates.items()
        }

    def stage_values(self) -> dict[str, Stage]:
        stages = {stage: stage_of(found) for stage, found in self.stages.items()}
        if self.state.ideal:
            stages["ideal"] = {
                name: Value(mean=x, error=np.zeros_like(x).tolist())
                for name, x in self.state.ideal.items()
            }
        for stage, errors in (
            ("kept", self.truncation_errors),
            ("ideal", self.state.truncation_errors),
        ):
            for name in stages.get(stage, {}).keys() & errors:
                stages[stage][name].truncation_error = errors[name]
        return stages

    def reading(self) -> Reading:
        kept = self.kept
        return Reading(
            measure=MEASURES[kept.measure],
            shots=round(kept.shots),
            discarded_share=kept.discarded_share,
            max_forks=kept.max_forks,
            window_share=kept.window_share,
            effective_shots=kept.effective_shots,
            observables=self.stage_values(),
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
