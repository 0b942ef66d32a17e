"""The energy, from the shots or the states of its measurement settings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit

from qlattice.analysis.rules import ShotRules
from qlattice.classical.statistics import Estimate
from qlattice.geometry.shots import pack_bitstrings
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.settings import GEOMETRY, Setting, energy_settings
from qlattice.simulation.mps.observables import marginals, none_set
from qlattice.simulation.mps.state import MatrixProductState
from qlattice.simulation.samples import Circuits, Counts, StateValues, measured
from qlattice.simulation.task import Observed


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
        self.settings, self.rules = energy_settings(h), rules

    def of_distribution(self, label: str, chances: np.ndarray) -> Observed:
        count, energy = self.rules.lattice.num_qubits, 0.0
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
        terms, slices = self.settings[label].terms, self.rules.lattice.slices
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

    first, states = parts[GEOMETRY], parts.values()
    return StateValues(
        ideal=first.ideal | added([s.ideal for s in states]),
        truncation_errors=first.truncation_errors | added([s.truncation_errors for s in states]),
    )


def energy_of_shots(
    settings: Mapping[str, Setting], counts: Mapping[str, Counts], qubits: int
) -> Estimate:
    """From all shots, since most settings cannot tell whether a slice is empty."""
    mean = variance = 0.0
    for label, setting in settings.items():
        bits = np.unpackbits(pack_bitstrings(counts[label], qubits), axis=1, bitorder="little")
        values, tally = setting.values(bits), np.fromiter(counts[label].values(), float)
        mean += (own := tally @ values / tally.sum())
        variance += tally @ (values - own) ** 2 / tally.sum() ** 2
    return Estimate(mean, variance**0.5, effective_samples=tally.sum())
