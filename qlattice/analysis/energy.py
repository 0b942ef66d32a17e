"""The energy, from the shots or the states of its measurement settings."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from qiskit import QuantumCircuit

from qlattice.analysis.bias_forecast import BiasForecast
from qlattice.analysis.extrapolation import extrapolate
from qlattice.analysis.mitigation import Readout
from qlattice.analysis.reading import NoisyShots, Shots
from qlattice.analysis.rules import ShotRules
from qlattice.analysis.tally import Draws, Tally, estimates_from
from qlattice.backends.store import BatchStore
from qlattice.classical.statistics import Estimate
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.settings import GEOMETRY, Setting, Term, energy_settings
from qlattice.simulation.mps.observables import marginals, none_set
from qlattice.simulation.mps.state import MatrixProductState
from qlattice.simulation.samples import Circuits, Counts, Sample, StateValues, measured
from qlattice.simulation.task import Observed

_CALIBRATION_DRAWS = 20


def setting_circuits(circuit: QuantumCircuit, settings: Mapping[str, Setting]) -> Circuits:
    circuits = {}
    for label, setting in settings.items():
        turned = circuit.copy()
        for qubit, basis in sorted(setting.bases.items()):
            if basis != "Z":
                turned.h(qubit) if basis == "X" else turned.sx(qubit)
        circuits[label] = measured(turned, circuit.num_qubits)
    return circuits


class EnergyObserver:
    """Each setting gives its part of the energy, and the first also the observables of a shot."""

    def __init__(self, h: Hamiltonian, rules: ShotRules) -> None:
        self.settings = energy_settings(h)
        self.rules = rules

    def of_distribution(self, label: str, chances: np.ndarray) -> Observed:
        count = self.rules.lattice.num_qubits
        energy = 0.0
        tensor = chances.reshape([2] * count).T
        for term in self.settings[label].terms:
            moved = np.moveaxis(tensor, term.qubits, range(len(term.qubits)))
            energy += term.values.ravel() @ moved.reshape(term.values.size, -1).sum(axis=1)
        if label != GEOMETRY:
            return Observed({"energy": np.asarray(energy)})
        empty = self.rules.whole_ensemble(chances).discarded_share
        return _with(self.rules.of_distribution(label, chances), energy, empty)

    def of_matrix_product(
        self, label: str, state: MatrixProductState, measured: list[int], counts: Counts
    ) -> Observed:
        terms = self.settings[label].terms
        slices = self.rules.lattice.slices
        found = marginals(state, [[measured[q] for q in term.qubits] for term in terms])
        energy = sum(float(np.sum(term.values * chances)) for term, chances in zip(terms, found))
        if label != GEOMETRY:
            return Observed({"energy": np.asarray(energy)})
        empty = sum(none_set(state, set(measured[n::slices])) for n in range(slices))
        return _with(self.rules.of_matrix_product(label, state, measured, counts), energy, empty)


def _with(observed: Observed, energy: float, empty: float) -> Observed:
    return replace(
        observed,
        exact={"energy": np.asarray(energy), **observed.exact, "empty_chance": np.asarray(empty)},
    )


def total_energy(parts: Mapping[str, StateValues]) -> StateValues:
    """The values of the first setting, with the energy and its truncation error of all."""

    def added(tables: list[dict]) -> dict:
        return (
            {"energy": sum(t["energy"] for t in tables)}
            if all("energy" in t for t in tables)
            else {}
        )

    first = parts[GEOMETRY]
    states = parts.values()
    return StateValues(
        ideal=first.ideal | added([s.ideal for s in states]),
        truncation_errors=first.truncation_errors | added([s.truncation_errors for s in states]),
    )


def _mean(setting: Setting, tally: Tally) -> dict[str, np.ndarray]:
    return {"energy": tally.counts @ setting.values(tally.bits) / tally.counts.sum()}


def _draws(setting: Setting, tally: Tally, rng: np.random.Generator) -> np.ndarray:
    values = setting.values(tally.bits)
    return tally.draws(lambda counts, _: {"": counts @ values / counts.sum()}, rng)[""]


def _corrected(setting: Setting, readout: Readout) -> Setting:
    """Terms whose means over the bits as read are those of these terms over the true bits."""
    inverses = readout.inverses()
    terms = []
    for term in setting.terms:
        values = term.values
        for q in term.qubits:
            values = np.tensordot(values, inverses[q], (0, 0))
        terms.append(Term(term.qubits, values))
    return Setting(setting.bases, terms)


def energy_bias(
    setting: Setting, forecast: BiasForecast, readout: np.ndarray | None = None
) -> np.ndarray:
    return forecast.of(partial(_mean, setting), readout)["energy"]


def add_energy(
    shots: Shots,
    settings: Mapping[str, Setting],
    store: BatchStore,
    circuits: Circuits,
    ideal: Mapping[str, Sample],
) -> None:
    """Put the energy into each stage. It is from all shots, as few settings show an empty slice."""
    parts = [(setting, NoisyShots(store, label)) for label, setting in settings.items()]
    rng = shots.noise.rng
    count = shots.kept.shots

    def put(stage: str, estimate: Estimate) -> None:
        shots.stages[stage] = {"energy": estimate, **shots.stages.get(stage, {})}

    def summed(draws: Iterable[np.ndarray]) -> Draws:
        return {"energy": np.sum(list(draws), axis=0)}

    put(
        "kept",
        estimates_from(summed(_draws(s, noise.tally, rng) for s, noise in parts), count)["energy"],
    )
    states = {label: x.values or StateValues() for label, x in ideal.items()} or store.state_values
    shots.state = total_energy(states) if states.keys() == settings.keys() else shots.state
    shots.state.ideal.pop("empty_chance", None)
    if not store.plan.noisy:
        shots.truncation_errors = shots.state.truncation_errors
        return
    readouts = [(s, noise.tally, noise.readout) for s, noise in parts if noise.readout]
    if len(readouts) == len(parts):
        corrected = estimates_from(
            summed(_draws(_corrected(s, r), t, rng) for s, t, r in readouts), count
        )["energy"]
        # All the settings share one calibration, so each new draw of it serves them all.
        recalibrated = [
            sum(
                _mean(_corrected(s, r.resampled(np.random.default_rng(seed))), t)["energy"]
                for s, t, r in readouts
            )
            for seed in range(_CALIBRATION_DRAWS)
        ]
        put(
            "mitigated",
            replace(
                corrected, error=np.hypot(corrected.error, np.std(np.array(recalibrated), ddof=1))
            ),
        )
    if shots.noise.is_folded:
        scaled = zip(
            *([_draws(s, t, rng) for t in noise.scaled(readout_too=True)] for s, noise in parts)
        )
        shots.add_extrapolated(
            extrapolate(list(map(summed, scaled)), count) if shots.has_signal else {},
            ["energy"],
        )
    if shots.noise.exposure:
        biases = []
        for setting, noise in parts:
            forecast = noise.forecast(circuits[noise.label], ideal.get(noise.label))
            biases.append([energy_bias(setting, forecast, x) for x in (noise.readout_errors, None)])
        for stage, bias in zip(("kept", "mitigated"), np.sum(biases, axis=0)):
            shots.gate_bias[stage]["energy"] = bias
