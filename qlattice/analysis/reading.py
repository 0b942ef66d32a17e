"""The shots of one circuit at each stage: raw, valid, mitigated, extrapolated and ideal."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from qiskit import QuantumCircuit

from qlattice.analysis.bias_forecast import BiasForecast
from qlattice.analysis.ensemble import Ensemble
from qlattice.analysis.extrapolation import LEFT_OUT, extrapolate
from qlattice.analysis.mitigation import MAX_DENSE_QUBITS, Readout, mitigate
from qlattice.analysis.result import Geometry, Reading, Stage, Value, stage_of
from qlattice.analysis.rules import ShotRules
from qlattice.analysis.signal import has_signal
from qlattice.analysis.tally import Draws, Tally, estimates_from
from qlattice.backends.plan import NOISE_SCALES, READOUT_LABELS, folded_label
from qlattice.backends.store import BatchStore
from qlattice.classical.convergence import TOO_MANY_GEOMETRIES
from qlattice.classical.statistics import Estimate
from qlattice.errors import InputError
from qlattice.geometry.shots import unpack_arrays
from qlattice.simulation.samples import Sample, SimulationFacts, StateValues

MAX_LISTED_GEOMETRIES = 1000
_LEAST_VALID_SHOTS = 30
UNKNOWN_TRUNCATION = "truncation of unknown size"


class NoisyShots:
    """One circuit of a batch, with the circuits that measure its noise."""

    def __init__(self, store: BatchStore, label: str) -> None:
        self.store = store
        self.label = label
        self.warnings = list[str]()
        self.tally = self.tally_of(label)
        self.readout = None
        self.rng = np.random.default_rng(0)
        self.exposure = store.plan.exposures.get(label)
        costs = store.plan.circuits
        if READOUT_LABELS[0] in store.counts:
            bits = [costs[READOUT_LABELS[0]].layout.index(q) for q in costs[label].layout]
            zeros, ones = map(self.tally_of, READOUT_LABELS)
            try:
                self.readout = Readout.from_shots(zeros, ones, bits)
            except InputError as error:
                self.warnings.append(f"Readout errors were not corrected: {error}.")

    def tally_of(self, label: str) -> Tally:
        return Tally.of(self.store.counts[label], self.store.groups.get(label, ()))

    @property
    def is_folded(self) -> bool:
        return folded_label(self.label, NOISE_SCALES[0]) in self.store.counts

    def has_signal(self, rules: ShotRules) -> bool:
        # Its own generator keeps the random numbers of the estimates apart from this check.
        tallies = self._scaled(self.readout, np.random.default_rng(0))
        return has_signal(rules, tallies, self.store.plan.circuits[self.label].signal)

    def forecast(self, circuit: QuantumCircuit, ideal: Sample | None) -> BiasForecast:
        base = Tally.of(ideal.counts) if ideal else self.tally
        return BiasForecast(circuit, base, self.exposure or [])

    @property
    def readout_errors(self) -> np.ndarray:
        """[value, bit]: as measured in this run, or else the median of the device's calibration."""
        if self.readout:
            return self.readout.flips
        known = self.store.plan.calibration.get("measure_error")
        return np.full((2, self.tally.width), known.median if known else 0.0)

    def scaled(self, readout_too: bool) -> list[Tally]:
        """The shots at each scale of the noise. Readout errors are scaled up here, if asked."""
        return self._scaled(self.readout if readout_too else None, self.rng)

    def _scaled(self, readout: Readout | None, rng: np.random.Generator) -> list[Tally]:
        tallies = [self.tally_of(folded_label(self.label, scale)) for scale in NOISE_SCALES]
        if readout:
            tallies = [
                t.flipped(readout.repeated(scale - 1), rng)
                for t, scale in zip(tallies, NOISE_SCALES)
            ]
        return [self.tally, *tallies]


def valid_means(rules: ShotRules, tally: Tally) -> dict[str, np.ndarray]:
    ensemble = rules.packed_ensemble(tally.packed, tally.counts)
    return rules.means(ensemble) if ensemble.weights.any() else {}


class Shots:
    """``ensemble`` is that of the best stage that has one, and ``stages`` end with the best."""

    def __init__(self, rules: ShotRules, store: BatchStore, label: str) -> None:
        self.rules = rules
        self.counts = store.counts[label]
        self.noise = NoisyShots(store, label)
        tally = self.noise.tally
        self.warnings = self.noise.warnings
        self.kept = self.ensemble = rules.packed_ensemble(tally.packed, tally.counts)
        self.is_empty = self.kept.weights.sum() == 0
        self.inflation = 1.0
        self.stages = (
            {"raw": self._unfiltered()} if store.plan.noisy and rules.is_unweighted else {}
        )
        self.withheld: dict[str, str] = {}
        independent = {} if self.is_empty else rules.estimates(self.kept)
        for name in independent.keys() - _meaningful(independent).keys():
            self.withheld[name] = independent.pop(name).caveat
        self.stages["kept"] = independent
        self.state = store.state_values.get(label, StateValues())
        facts = store.simulations.get(label, SimulationFacts())
        self.has_unknown_truncation = facts.has_unknown_truncation_error
        self.has_signal = False
        self.truncation_errors = self.state.truncation_errors
        self.ideal_shots: dict[str, Estimate] = {}
        if (
            not self.has_unknown_truncation
            and np.any(self.truncation_errors.get("forks", 0))
            and (lacking := independent.keys() - self.truncation_errors)
        ):
            self.warnings.append(
                f"The truncation error of {', '.join(sorted(lacking))} is not known, as it was "
                "chosen after the simulation; run again to get it."
            )
        self.gate_bias: dict[str, dict[str, np.ndarray]] = {}
        """By stage."""
        if self.is_empty or not store.plan.noisy:
            return
        try:
            self._mitigate()
        except InputError:  # Some new draw of the shots had none that was valid.
            self.warnings.append("Too few shots were valid to correct them for noise; take more.")
        best = self.stages.get(
            "mitigated" if self.ensemble is not self.kept else "kept", independent
        )
        self.inflation = max(1, best["forks"].error / (independent["forks"].error or np.inf)) ** 2

    def _valid_draws(self, tally: Tally) -> Draws:
        ensemble = self.rules.packed_ensemble(tally.packed, tally.counts)
        return tally.draws(
            lambda counts, _: self.rules.means(ensemble.recounted(counts)), self.noise.rng
        )

    def _mitigate(self) -> None:
        noise = self.noise
        rules = self.rules
        effective = self.kept.effective_shots
        if noise.tally.group_of is not None:
            self.stages["kept"] = self.stages["kept"] | estimates_from(
                self._valid_draws(noise.tally), effective
            )
        draws, ensemble = (
            mitigate(rules, noise.tally, noise.readout, noise.rng) if noise.readout else ({}, None)
        )
        self.ensemble = ensemble or self.kept
        if draws:
            self.stages["mitigated"] = estimates_from(draws, self.ensemble.effective_shots)
        if noise.readout and not ensemble:
            what = "only the volume and its profile" if draws else "no observable"
            self.warnings.append(
                f"On more than {MAX_DENSE_QUBITS} qubits, the stage mitigated has {what}."
            )
        if not noise.is_folded:
            return
        tallies = noise.scaled(readout_too=not ensemble)
        found = {}
        valid = min(rules.packed_ensemble(t.packed, t.counts).effective_shots for t in tallies)
        self.has_signal = noise.has_signal(rules)
        if self.has_signal and valid >= _LEAST_VALID_SHOTS:
            if ensemble and noise.readout:
                found = extrapolate(
                    [
                        draws,
                        *(mitigate(rules, t, noise.readout, noise.rng)[0] for t in tallies[1:]),
                    ],
                    effective,
                )
            else:
                found = extrapolate(list(map(self._valid_draws, tallies)), effective)
        self.add_extrapolated(found, [name for name in rules.observables if name != "entropy"])

    def add_extrapolated(self, found: dict[str, Estimate], wanted: list[str]) -> None:
        if found:
            self.stages["extrapolated"] = self.stages.get("extrapolated", {}) | found
        lacking = [name for name in wanted if name not in found]
        if lacking:
            self.warnings.append(
                f"In {self.noise.label}, the signal is too weak to extrapolate "
                f"{', '.join(lacking)}, so no such number is given; "
                "use a shorter circuit, or more shots."
            )

    def add_ideal(self, circuit: QuantumCircuit, sample: Sample | None) -> None:
        """From a noiseless simulation of the same circuit, if there is one."""
        if sample:
            self.state = sample.values or StateValues()
            if not self.state.ideal:
                self.ideal_shots = _meaningful(
                    self.rules.estimates(self.rules.ensemble(sample.counts))
                )
        if self.noise.exposure:
            forecast = self.noise.forecast(circuit, sample)
            readout = self.noise.readout_errors
            valid = partial(valid_means, self.rules)
            self.gate_bias = {
                "raw": forecast.of(lambda x: _bit_counts(self._lengths(x), x.counts), readout),
                "kept": forecast.of(valid, readout),
                "mitigated": forecast.of(valid),
            }

    def best_estimates(self) -> dict[str, Estimate]:
        """Of each observable from its best stage, with any truncation error added to its error."""
        best = {name: e for stage in self.stages.values() for name, e in stage.items()}
        return {
            name: replace(e, error=np.hypot(e.error, self.truncation_errors.get(name, 0)))
            for name, e in best.items()
        }

    def stage_values(self) -> dict[str, Stage]:
        stages = {stage: stage_of(found) for stage, found in self.stages.items()}
        exact = {
            name: Value(mean=x, error=np.zeros_like(x).tolist())
            for name, x in self.state.ideal.items()
        }
        ideal = exact or stage_of(self.ideal_shots)
        if ideal:
            stages["ideal"] = ideal
        for stage, errors in (
            ("kept", self.truncation_errors),
            ("ideal", self.state.truncation_errors),
        ):
            for name, value in stages.get(stage, {}).items():
                if self.has_unknown_truncation:
                    value.leaves_out = UNKNOWN_TRUNCATION
                elif name in errors:
                    value.truncation_error = errors[name]
        for value in stages.get("extrapolated", {}).values():
            value.leaves_out = LEFT_OUT
        for stage in stages.keys() & self.gate_bias:
            for name in stages[stage].keys() & self.gate_bias[stage]:
                stages[stage][name].gate_bias = self.gate_bias[stage][name].tolist()
        return stages

    def reading(self) -> Reading:
        kept = self.kept
        reading = Reading(
            measure=kept.measure_text,
            shots=round(kept.shots),
            discarded_share=kept.discarded_share,
            max_forks=kept.max_forks,
            window_share=kept.window_share,
            effective_shots=kept.effective_shots,
            observables=self.stage_values(),
            geometries=[] if self.is_empty else list_geometries(self.ensemble, self.inflation),
        )
        if self.withheld:
            reading.withheld = self.withheld
        return reading

    def _lengths(self, tally: Tally) -> np.ndarray:
        return unpack_arrays(self.rules.lattice, tally.packed).sum(axis=2, dtype=float)

    def _unfiltered(self) -> dict[str, Estimate]:
        tally = self.noise.tally
        lengths = self._lengths(tally)
        draws = tally.draws(lambda counts, _: _bit_counts(lengths, counts), self.noise.rng)
        return estimates_from(draws, tally.counts.sum())


def _meaningful(estimates: dict[str, Estimate]) -> dict[str, Estimate]:
    """Where nearly all shots differ, their entropy is ln(shots) whatever the state."""
    return {name: e for name, e in estimates.items() if e.caveat != TOO_MANY_GEOMETRIES}


def _bit_counts(lengths: np.ndarray, counts: np.ndarray) -> dict[str, np.ndarray]:
    """Over all shots, valid or not."""
    profile = counts @ lengths / counts.sum()
    return {"forks": profile.sum(), "volume_profile": profile}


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
