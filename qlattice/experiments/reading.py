"""The shots of one circuit: raw, with invalid ones discarded, mitigated, and ideal."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qlattice.analysis.ensemble import MEASURES, Ensemble
from qlattice.analysis.mitigation import MAX_DENSE_QUBITS, Readout, mitigate
from qlattice.backends.base import READOUT_LABELS, Counts
from qlattice.backends.ideal import ideal_distribution
from qlattice.backends.store import BatchStore
from qlattice.classical.statistics import Estimate
from qlattice.errors import InputError
from qlattice.experiments.kind import Kind
from qlattice.geometry.shots import pack_bitstrings, unpack_arrays

MAX_LISTED_GEOMETRIES = 1000


class Reading:
    """Shots at each stage of mitigation. ``ensemble`` and ``estimates`` are the best of them."""

    def __init__(
        self, kind: Kind, store: BatchStore, label: str, circuit: QuantumCircuit | None
    ) -> None:
        counts, lattice = store.counts[label], kind.lattice
        self.kept = self.ensemble = kind.ensemble(counts)
        self.is_empty, self.inflation = self.kept.weights.sum() == 0, 1.0
        self.estimates = {} if self.is_empty else estimates_of(self.kept, False, kind.observables)
        self.stages = {"kept": self.estimates}
        if not store.plan["noisy"]:
            return
        if kind.measure == "as-measured":
            self.stages = {"raw": _unfiltered(kind, counts), **self.stages}
        if READOUT_LABELS[0] in store.counts and not self.is_empty:
            layouts = {
                name: described["layout"] for name, described in store.plan["circuits"].items()
            }
            bits = [layouts[READOUT_LABELS[0]].index(q) for q in layouts[label]]
            zeros, ones = (store.counts[name] for name in READOUT_LABELS)
            factorises = kind.measure == "as-measured" and kind.slice_lengths is None
            try:
                readout = Readout.from_counts(zeros, ones, bits)
                corrected, ensemble = mitigate(
                    lattice, counts, readout, kind.packed_ensemble, factorises
                )
            except InputError as error:
                corrected, ensemble = {}, None
                kind.warnings.append(f"Readout errors were not corrected: {error}.")
            if corrected:
                self.stages["mitigated"] = corrected
            if ensemble:
                self.inflation = (
                    max(1, corrected["forks"].error / (self.estimates["forks"].error or np.inf))
                    ** 2
                )
                self.ensemble, self.estimates = ensemble, corrected
            elif lattice.num_qubits > MAX_DENSE_QUBITS:
                what = "only in the volume and its profile" if corrected else "in no observable"
                kind.warnings.append(
                    f"On more than {MAX_DENSE_QUBITS} qubits, readout errors are corrected {what}."
                )
        if circuit and (ideal := ideal_distribution(circuit, kind.seed_for("ideal"))):
            chances, is_exact = ideal
            self.stages["ideal"] = estimates_of(kind.ensemble(chances), is_exact, kind.observables)

    def to_dict(self) -> dict[str, Any]:
        kept = self.kept
        return {
            "measure": MEASURES[kept.measure],
            "shots": round(kept.shots),
            "discarded_share": kept.discarded_share,
            "max_forks": kept.max_forks,
            "window_share": kept.window_share,
            "effective_shots": kept.effective_shots,
            "observables": {
                stage: estimates_to_dict(found) for stage, found in self.stages.items()
            },
            "geometries": [] if self.is_empty else list_geometries(self.ensemble),
        }


def estimates_of(ensemble: Ensemble, is_exact: bool, names: tuple[str, ...]) -> dict[str, Estimate]:
    found = {name: ensemble.estimate(name) for name in names}
    return {name: Estimate(e.mean, 0 * e.error) for name, e in found.items()} if is_exact else found


def estimates_to_dict(estimates: dict[str, Estimate]) -> dict[str, Any]:
    return {
        name: {key: e.to_dict()[key] for key in ("mean", "error")} for name, e in estimates.items()
    }


def _unfiltered(kind: Kind, counts: Counts) -> dict[str, Estimate]:
    """Plain bit counts over all shots, valid or not."""
    lengths = unpack_arrays(kind.lattice, pack_bitstrings(counts, kind.lattice.num_qubits)).sum(
        axis=2
    )
    tally, found = np.fromiter(counts.values(), float), {}
    for name, values in (("forks", lengths.sum(axis=1)), ("volume_profile", lengths)):
        mean = tally @ values / tally.sum()
        found[name] = Estimate(mean, np.sqrt(tally @ (values - mean) ** 2) / tally.sum())
    return found


def list_geometries(ensemble: Ensemble) -> list[dict[str, Any]]:
    return [
        {
            "string": str(t),
            "slice_lengths": t.slice_lengths,
            "bands": t.bands,
            "probability": p,
            "error": error,
        }
        for t, p, error in ensemble.likeliest(MAX_LISTED_GEOMETRIES)
    ]
