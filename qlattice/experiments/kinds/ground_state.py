"""The ground state of the action Hamiltonian from a tuned circuit, against quantum Monte Carlo."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from qiskit.transpiler import Target

from qlattice.analysis.bias_forecast import BiasForecast
from qlattice.analysis.energy import (
    EnergyObserver,
    energy_bias,
    setting_circuits,
)
from qlattice.analysis.reading import Shots
from qlattice.analysis.result import (
    Geometry,
    Result,
    are_all_rare,
)
from qlattice.analysis.tally import Tally
from qlattice.backends.store import BatchStore
from qlattice.classical.observables import ENERGY
from qlattice.display import Progress, Table, shift
from qlattice.errors import InputError
from qlattice.experiments.ground_check import (
    DEFAULT_SAMPLES,
    LEAST_COLUMNS,
    NO_STAIRCASE,
    GroundCheck,
    circuit_facts,
    gates_per_site,
    monte_carlo_usage,
    tuning_advice,
    tuning_record,
)
from qlattice.experiments.keys import MoveKeys, Samples
from qlattice.experiments.kinds.base import Batch
from qlattice.experiments.kinds.on_lattice import LatticeKind
from qlattice.experiments.own_terms import OwnTerms, hamiltonian_of
from qlattice.experiments.sizes import Miniature, Size, fewer_columns
from qlattice.limits import QUICK_STATE_QUBITS
from qlattice.model.settings import GEOMETRY, Settings, energy_settings
from qlattice.report import plots
from qlattice.report.page import Picture, plotted
from qlattice.report.run import gallery_picture, shared_plots
from qlattice.report.spacetimes import gallery
from qlattice.resources import Usage
from qlattice.simulation.samples import Circuits
from qlattice.tuning.assessment import ground_rules
from qlattice.tuning.ground_state import (
    MAX_SWEEPS,
    check_tunable,
    takes_a_staircase,
    tune_ground_state,
)
from qlattice.tuning.tuned_circuit import TunedCircuit

# The spacetimes in one row of the gallery.
_TYPICAL = 4
_LEVELS = 4
_LEVELS_SECONDS_PER_STATE = 5e-5


class GroundStateKeys(MoveKeys):
    sweeps: int | None = Field(None, ge=0, le=MAX_SWEEPS)
    tolerance: float | None = Field(None, gt=0, lt=1)
    for_device: bool | None = None
    terms: OwnTerms | None = None
    monte_carlo_samples: Samples = DEFAULT_SAMPLES

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if self.sweeps is not None and self.tolerance:
            raise InputError("both sweeps and tolerance are set; keep one")
        return self


class GroundStateResult(Result):
    typical: list[Geometry] = []
    """Shots drawn at random, where none is likelier than the rest."""
    lowest_levels: list[float] = []
    """Exact energies, with every copy of a degenerate one."""
    gap: float | None = None


class GroundState(LatticeKind[GroundStateKeys, GroundStateResult]):
    keys_type = GroundStateKeys
    result_type = GroundStateResult
    shallower = "take fewer sweeps, or "

    def set_up(self) -> None:
        self.hamiltonian = hamiltonian_of(self.lattice, self.keys, self.keys.terms)
        check_tunable(self.hamiltonian)
        self.rules = ground_rules(self.hamiltonian)

    def choices_for_a_device(self) -> dict[str, object]:
        """A number of sweeps keeps its usual meaning, since those for a device are longer."""
        is_open = self.keys.for_device is None and self.keys.sweeps is None
        return {"for_device": True} if is_open else {}

    def advice(self, target: Target | None) -> str | None:
        return tuning_advice(self.hamiltonian, self.keys.sweeps, bool(self.keys.for_device))

    @property
    def lacks_for_rescaling(self) -> str | None:
        if takes_a_staircase(self.hamiltonian, self.keys.sweeps, bool(self.keys.for_device)):
            return NO_STAIRCASE
        return super().lacks_for_rescaling

    def check_state_observable(self, name: str) -> None:
        if name != ENERGY:
            super().check_state_observable(name)

    @cached_property
    def _settings(self) -> Settings:
        return energy_settings(self.hamiltonian)

    def observer(self) -> EnergyObserver:
        return EnergyObserver(self.rules, {ENERGY: self._settings})

    def _tuned(self, stores: list[BatchStore]) -> TunedCircuit:
        """Another machine might tune other angles, so a run keeps its own."""
        if stores and stores[0].is_planned:
            return stores[0].details(TunedCircuit)
        keys = self.keys
        return tune_ground_state(
            self.hamiltonian,
            keys.tolerance,
            keys.sweeps,
            self.run.seed,
            self.progress,
            bool(keys.for_device),
        )

    def batch(self, stores: list[BatchStore], index: int) -> Batch:
        tuned = self._tuned(stores)
        circuits = setting_circuits(tuned.circuit(self.lattice), self._settings)
        return Batch(circuits, self.run.shots or 1, tuned)

    def size(self) -> Size:
        circuits = len(self._settings)
        each = self.lattice.num_qubits * gates_per_site(self.keys.sweeps)
        return Size(circuits, plain_gates=circuits * each)

    def miniature(self, share: float) -> Miniature:
        return fewer_columns(self.lattice.columns, share, LEAST_COLUMNS)

    def analysis_usage(self) -> Usage:
        usage = self.reading_usage(len(self._settings))
        if self.lattice.num_qubits > QUICK_STATE_QUBITS:
            return usage
        return usage + Usage(_LEVELS_SECONDS_PER_STATE * 2**self.lattice.num_qubits)

    def monte_carlo_usage(self) -> Usage:
        return monte_carlo_usage(self.lattice.num_qubits, self.keys.monte_carlo_samples)

    def analyse(
        self, result: GroundStateResult, stores: list[BatchStore], progress: Progress
    ) -> None:
        tuned = self._tuned(stores)
        self.rules = replace(self.rules, preparation=tuned.preparation(self.lattice))
        (shots,) = self.read(stores, {GEOMETRY: self._settings}).values()
        result.ensemble = shots.reading()
        result.tuning = tuning_record(tuned)
        if shots.is_empty:
            raise InputError("no shot was a valid spacetime; take more shots, or fewer sweeps")
        if are_all_rare(result.ensemble.geometries):
            result.typical = self._typical(shots)
        keys = self.keys
        seed = self.seed_for("monte carlo")
        check = GroundCheck(self.hamiltonian, tuned, keys.tolerance, keys.monte_carlo_samples, seed)
        result.add_findings(check.findings(shots, progress))
        self.warnings += check.warnings
        if self.lattice.num_qubits <= QUICK_STATE_QUBITS:
            self._add_levels(result, progress)

    def _add_levels(self, result: GroundStateResult, progress: Progress) -> None:
        progress("Finding the lowest levels", 0, 1)
        sector = self.hamiltonian.sector()
        levels, _ = sector.lowest_levels(min(_LEVELS, len(sector.states)))
        result.lowest_levels = levels.tolist()
        if len(levels) > 1:
            result.gap = float(levels[1] - levels[0])
        progress("Finding the lowest levels", 1, 1)

    def forecast_bias(
        self, circuits: Circuits, exposures: dict[str, list[float]]
    ) -> dict[str, np.ndarray]:
        settings = self._settings
        parts = []
        for label, sample in self.ideal_samples(circuits).items():
            forecast = BiasForecast(circuits[label], Tally.of(sample.counts), exposures[label])
            parts.append(energy_bias(settings[label], forecast))
        energy = {"energy": np.sum(parts)} if len(parts) == len(settings) else {}
        return energy | super().forecast_bias(circuits, exposures)

    def _typical(self, shots: Shots) -> list[Geometry]:
        chances = shots.kept.probabilities
        rng = np.random.default_rng(self.seed_for("typical"))
        return [
            Geometry.of(shots.kept.decoded.triangulation(index), chances[index], chances[index])
            for index in rng.choice(len(chances), _TYPICAL, p=chances)
        ]

    def facts(self, result: GroundStateResult) -> list[str]:
        assert result.tuning
        columns = result.tuning.checked_columns
        lines = circuit_facts(result.tuning.levels[-1])
        if result.gap is not None:
            levels = ", ".join(f"{level:.4f}" for level in result.lowest_levels)
            lines.append(f"The gap is {result.gap:.4g}. The lowest exact levels are {levels}.")
        assert result.ensemble
        if columns < self.lattice.columns and "ideal" not in result.ensemble.observables:
            lines.append(f"The circuit's own error was found on {columns} columns, and scaled.")
        return lines

    def tables(self, result: GroundStateResult, full: bool) -> list[Table]:
        rows = []
        for name, entry in result.comparison.items():
            own = entry.circuit_error
            if own:
                rows.append(
                    [
                        name,
                        shift(own.mean, own.error, "+.4f"),
                        f"{entry.standard_errors_from_circuit or 0:+.1f}",
                    ]
                )
        return [
            Table(
                "The ideal circuit, between the shots and the ground state",
                ["observable", "circuit less ground state", "shots from circuit (σ)"],
                rows,
            )
        ]

    def pictures(self, result: GroundStateResult) -> list[Picture]:
        assert result.tuning
        spacetimes = gallery_picture(result, self.encoding.topology)
        if result.typical:
            figure = gallery(result.typical, self.lattice.topology, typical=True)
            spacetimes = [
                Picture(
                    "spacetimes",
                    "Typical spacetimes: nearly all shots differ. "
                    "Dots are inner vertices, coloured by curvature.",
                    figure,
                    wide=True,
                )
            ]
        levels = [(level.two_qubit_gates, level.energy_error) for level in result.tuning.levels]
        return [
            *spacetimes,
            *shared_plots(result),
            plotted(
                "covariance",
                "Covariance of neighbouring slice lengths. It is 0 in a product over slices.",
                partial(plots.plot_components, result, "length_covariance"),
            ),
            plotted(
                "energy",
                "Energy against gates, for the ideal circuit at each size that was tuned.",
                partial(plots.plot_energy_against_gates, levels),
            ),
        ]
