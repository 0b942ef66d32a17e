"""The energy, from the shots or the states of its measurement settings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from qiskit import QuantumCircuit

from qlattice.analysis.bias_forecast import BiasForecast
from qlattice.analysis.energy_rescaling import rescale_sum
from qlattice.analysis.extrapolation import extrapolate
from qlattice.analysis.noisy_shots import NoisyShots
from qlattice.analysis.readers import Biases, Estimates, Reader
from qlattice.analysis.readout import Readout
from qlattice.analysis.rules import Preparation, ShotRules
from qlattice.analysis.tally import Tally, estimates_from
from qlattice.backends.store import BatchStore
from qlattice.classical.observables import ENERGY, START_ENERGY
from qlattice.model.settings import LocalTerm, Setting, Settings
from qlattice.records import Numbers
from qlattice.simulation.mps.observables import marginals, none_set
from qlattice.simulation.mps.state import MatrixProductState
from qlattice.simulation.samples import Circuits, Counts, Sample, StateValues, measured
from qlattice.simulation.task import Observed

# Enough to know the calibration's share of the error to a sixth.
_CALIBRATION_DRAWS = 20
EMPTY_CHANCE = "empty_chance"


def setting_circuits(circuit: QuantumCircuit, settings: Settings, qubits: int = 0) -> Circuits:
    """The circuit in the bases of each setting, with all its qubits measured, or the first few."""
    circuits = {}
    for label, setting in settings.items():
        turned = circuit.copy()
        for qubit, basis in sorted(setting.bases.items()):
            if basis == "X":
                turned.h(qubit)
            elif basis == "Y":
                turned.sx(qubit)
        circuits[label] = measured(turned, qubits or circuit.num_qubits)
    return circuits


class EnergyObserver:
    """Each setting gives its part of an energy, and the first also the observables of a shot.

    ``energies`` has the settings of all circuits, by the name of the energy that they add up to.
    """

    def __init__(self, rules: ShotRules, energies: Mapping[str, Settings]) -> None:
        self.rules = rules
        self.energies = energies

    def _settings(self, label: str) -> dict[str, Setting]:
        return {name: x[label] for name, x in self.energies.items() if label in x}

    def of_distribution(self, label: str, chances: np.ndarray) -> Observed:
        tensor = chances.reshape([2] * self.rules.encoding.num_qubits).T
        settings = self._settings(label)
        parts = {name: _part_of_a_distribution(x, tensor) for name, x in settings.items()}
        if not all(setting.reads_spacetimes for setting in settings.values()):
            return Observed(parts)
        if settings:
            parts[EMPTY_CHANCE] = np.asarray(self.rules.whole_ensemble(chances).discarded_share)
        return _with(self.rules.of_distribution(label, chances), parts)

    def of_matrix_product(
        self, label: str, state: MatrixProductState, measured: list[int], counts: Counts
    ) -> Observed:
        settings = self._settings(label)
        parts = {name: _part_of_a_chain(x, state, measured) for name, x in settings.items()}
        if not all(setting.reads_spacetimes for setting in settings.values()):
            return Observed(parts)
        slices = self.rules.encoding.slices
        if settings and slices:
            chances = [none_set(state, set(measured[n::slices])) for n in range(slices)]
            parts[EMPTY_CHANCE] = np.sum(chances)
        return _with(self.rules.of_matrix_product(label, state, measured, counts), parts)


def _part_of_a_distribution(setting: Setting, chances: np.ndarray) -> np.ndarray:
    """``chances`` has one axis for each qubit."""
    energy = 0.0
    for term in setting.terms:
        moved = np.moveaxis(chances, term.qubits, range(len(term.qubits)))
        energy += term.values.ravel() @ moved.reshape(term.values.size, -1).sum(axis=1)
    return np.asarray(energy)


def _part_of_a_chain(
    setting: Setting, state: MatrixProductState, measured: list[int]
) -> np.ndarray:
    found = marginals(state, [[measured[q] for q in term.qubits] for term in setting.terms])
    return np.sum([np.sum(term.values * chances) for term, chances in zip(setting.terms, found)])


def _with(observed: Observed, parts: dict[str, np.ndarray]) -> Observed:
    return replace(observed, exact=parts | observed.exact)


def total_energy(parts: Sequence[StateValues], name: str = ENERGY) -> StateValues:
    """The values of the first setting, with the energy and its truncation error of all.

    ``name`` is that under which the observer kept the parts of this energy.
    """

    def joined(tables: list[dict[str, Numbers]]) -> dict[str, Numbers]:
        others = {key: x for key, x in tables[0].items() if key not in (ENERGY, START_ENERGY)}
        if not all(name in table for table in tables):
            return others
        return {ENERGY: float(np.sum([table[name] for table in tables]))} | others

    return StateValues(
        ideal=joined([part.ideal for part in parts]),
        truncation_errors=joined([part.truncation_errors for part in parts]),
    )


def _mean(setting: Setting, tally: Tally) -> dict[str, np.ndarray]:
    return {"energy": tally.counts @ setting.values(tally.bits) / tally.counts.sum()}


def _corrected(setting: Setting, readout: Readout) -> Setting:
    """Terms whose means over the bits as read are those of these terms over the true bits."""
    inverses = readout.inverses()
    terms = []
    for term in setting.terms:
        values = readout.without_crosstalk(term.values, term.qubits)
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
        self,
        settings: Mapping[str, Setting],
        store: BatchStore,
        rng: np.random.Generator,
        preparation: Preparation,
    ) -> None:
        self.names = ["energy"]
        self._settings = list(settings.values())
        self._shots = [NoisyShots(store, label) for label in settings]
        self._tallies = [shots.tally for shots in self._shots]
        self._rng = rng
        # The energy has no use for the shots at time 0.
        self._preparation = replace(preparation, label=None)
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

    def extrapolated(self, hidden: float) -> Estimates:
        by_setting = [
            [self._draws(setting, tally) for tally in shots.scaled(readout_too=True)]
            for setting, shots in zip(self._settings, self._shots)
        ]
        scaled = [{"energy": total} for total in np.sum(by_setting, axis=0)]
        return extrapolate(scaled, self.effective_shots, hidden)

    def rescaled(self, uses_folds: bool) -> Estimates | None:
        if not all(shots.echo_power for shots in self._shots):
            return {}
        echoed = [shots.with_echo(self._preparation, uses_folds) for shots in self._shots]
        found = rescale_sum([(x.terms, shots) for x, shots in zip(self._settings, echoed)])
        return {"energy": found} if found else None

    def biases(self, circuits: Circuits, ideal: Mapping[str, Sample]) -> Biases:
        with_readout = []
        of_gates = []
        for setting, shots in zip(self._settings, self._shots):
            forecast = shots.forecast(circuits[shots.label], ideal.get(shots.label))
            with_readout.append(energy_bias(setting, forecast, shots.readout_errors))
            of_gates.append(energy_bias(setting, forecast))
        return {"kept": {"energy": np.sum(with_readout)}, "mitigated": {"energy": np.sum(of_gates)}}

    def reset_biases(self, circuits: Circuits, ideal: Mapping[str, Sample]) -> Biases:
        parts = []
        for setting, shots in zip(self._settings, self._shots):
            forecast = shots.reset_forecast(circuits[shots.label], ideal.get(shots.label))
            parts.append(forecast.of(partial(_mean, setting))["energy"])
        bias = {"energy": np.sum(parts, axis=0)}
        return {"extrapolated": bias, "rescaled": bias}
