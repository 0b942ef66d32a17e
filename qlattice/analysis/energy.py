"""The energy, from the shots or the states of its measurement settings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from qiskit import QuantumCircuit

from qlattice.analysis.bias_forecast import BiasForecast
from qlattice.analysis.mitigation import Readout
from qlattice.analysis.noisy_shots import NoisyShots
from qlattice.analysis.readers import Biases, Estimates, Reader
from qlattice.analysis.rescaling import rescale_sum
from qlattice.analysis.rules import ShotRules
from qlattice.analysis.tally import Draws, Tally, estimates_from
from qlattice.backends.store import BatchStore
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.settings import GEOMETRY, LocalTerm, Setting, energy_settings
from qlattice.simulation.mps.observables import marginals, none_set
from qlattice.simulation.mps.state import MatrixProductState
from qlattice.simulation.samples import Circuits, Counts, Sample, StateValues, measured
from qlattice.simulation.task import Observed

# Enough to know the calibration's share of the error to a sixth.
_CALIBRATION_DRAWS = 20


def setting_circuits(circuit: QuantumCircuit, settings: Mapping[str, Setting]) -> Circuits:
    """The circuit, turned into the bases of each setting and measured."""
    circuits = {}
    for label, setting in settings.items():
        turned = circuit.copy()
        for qubit, basis in sorted(setting.bases.items()):
            if basis == "X":
                turned.h(qubit)
            elif basis == "Y":
                turned.sx(qubit)
        circuits[label] = measured(turned, circuit.num_qubits)
    return circuits


class EnergyObserver:
    """Each setting gives its part of the energy, and the first also the observables of a shot."""

    def __init__(self, h: Hamiltonian, rules: ShotRules) -> None:
        self.settings = energy_settings(h)
        self.rules = rules
        self.lattice = h.lattice

    def of_distribution(self, label: str, chances: np.ndarray) -> Observed:
        count = self.lattice.num_qubits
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
        slices = self.lattice.slices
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
        if not all("energy" in table for table in tables):
            return {}
        return {"energy": sum(table["energy"] for table in tables)}

    def others(table: dict) -> dict:
        return {name: value for name, value in table.items() if name != "energy"}

    first = parts[GEOMETRY]
    states = parts.values()
    return StateValues(
        ideal=added([s.ideal for s in states]) | others(first.ideal),
        truncation_errors=added([s.truncation_errors for s in states])
        | others(first.truncation_errors),
    )


def _mean(setting: Setting, tally: Tally) -> dict[str, np.ndarray]:
    return {"energy": tally.counts @ setting.values(tally.bits) / tally.counts.sum()}


def _corrected(setting: Setting, readout: Readout) -> Setting:
    """Terms whose means over the bits as read are those of these terms over the true bits."""
    inverses = readout.inverses()
    terms = []
    for term in setting.terms:
        values = term.values
        for q in term.qubits:
            values = np.tensordot(values, inverses[q], (0, 0))
        terms.append(LocalTerm(term.qubits, values))
    return Setting(setting.bases, terms)


def energy_bias(
    setting: Setting, forecast: BiasForecast, readout: np.ndarray | None = None
) -> np.ndarray:
    """A forecast for one setting's part. ``readout`` has errors that are not corrected."""
    return forecast.of(partial(_mean, setting), readout, are_sums=True)["energy"]


class EnergyReader(Reader):
    """The energy is from all shots, as few settings could show an empty slice."""

    def __init__(
        self, settings: Mapping[str, Setting], store: BatchStore, rng: np.random.Generator
    ) -> None:
        self.names = ["energy"]
        self._settings = list(settings.values())
        self._shots = [NoisyShots(store, label) for label in settings]
        self._tallies = [shots.tally for shots in self._shots]
        self._rng = rng
        self.effective_shots = float(self._tallies[0].counts.sum())

    def _draws(self, setting: Setting, tally: Tally) -> np.ndarray:
        values = setting.values(tally.bits)
        return tally.draws(lambda counts, _: {"": counts @ values / counts.sum()}, self._rng)[""]

    def _estimate(self, settings: list[Setting]) -> Estimates:
        parts = list(map(self._draws, settings, self._tallies))
        return estimates_from({"energy": np.sum(parts, axis=0)}, self.effective_shots)

    def kept(self) -> Estimates:
        return self._estimate(self._settings)

    def mitigated(self) -> Estimates:
        readouts = [shots.readout for shots in self._shots if shots.readout]
        if len(readouts) < len(self._settings):
            return {}
        estimate = self._estimate(list(map(_corrected, self._settings, readouts)))["energy"]
        recalibrated = []
        for seed in range(_CALIBRATION_DRAWS):
            # All the settings share one calibration, so each new draw of it serves them all.
            drawn = [readout.resampled(np.random.default_rng(seed)) for readout in readouts]
            means = map(_mean, map(_corrected, self._settings, drawn), self._tallies)
            recalibrated.append(sum(mean["energy"] for mean in means))
        error = np.hypot(estimate.error, np.std(np.array(recalibrated), ddof=1))
        return {"energy": replace(estimate, error=error)}

    def scaled(self) -> list[Draws]:
        by_setting = [
            [self._draws(setting, tally) for tally in shots.scaled(readout_too=True)]
            for setting, shots in zip(self._settings, self._shots)
        ]
        return [{"energy": total} for total in np.sum(by_setting, axis=0)]

    def rescaled(self) -> Estimates | None:
        if not all(shots.echo_power for shots in self._shots):
            return {}
        pairs = zip(self._settings, self._shots)
        found = rescale_sum([(setting.terms, *shots.with_echo()) for setting, shots in pairs])
        return {"energy": found} if found else None

    def biases(self, circuits: Circuits, ideal: Mapping[str, Sample]) -> Biases:
        with_readout = []
        of_gates = []
        for setting, shots in zip(self._settings, self._shots):
            forecast = shots.forecast(circuits[shots.label], ideal.get(shots.label))
            with_readout.append(energy_bias(setting, forecast, shots.readout_errors))
            of_gates.append(energy_bias(setting, forecast))
        return {"kept": {"energy": np.sum(with_readout)}, "mitigated": {"energy": np.sum(of_gates)}}
