"""The ground state of the action Hamiltonian from a tuned circuit, against quantum Monte Carlo."""

from __future__ import annotations

from functools import partial
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from qlattice.analysis.bias_forecast import BiasForecast
from qlattice.analysis.energy import (
    EnergyObserver,
    energy_bias,
    setting_circuits,
)
from qlattice.analysis.ground_comparison import GroundStateSides, compare_with_ground_state
from qlattice.analysis.reading import Shots
from qlattice.analysis.result import (
    Findings,
    Geometry,
    Result,
    Scalar,
    Value,
    are_all_rare,
    scalars,
)
from qlattice.analysis.tally import Tally
from qlattice.backends.store import BatchStore
from qlattice.display import Progress, Table, shift
from qlattice.errors import InputError
from qlattice.experiments.keys import MoveKeys, Samples
from qlattice.experiments.kinds.base import Batch
from qlattice.experiments.kinds.on_lattice import LatticeKind
from qlattice.experiments.own_terms import OwnTerms, hamiltonian_of
from qlattice.limits import QUICK_STATE_QUBITS
from qlattice.model.projector.monte_carlo import (
    duration_for,
    ground_state_monte_carlo,
)
from qlattice.model.settings import GEOMETRY
from qlattice.records import Record
from qlattice.report import plots
from qlattice.report.page import Picture, plotted
from qlattice.report.run import gallery_picture, shared_plots
from qlattice.report.spacetimes import gallery
from qlattice.resources import Usage
from qlattice.simulation.samples import Circuits
from qlattice.tuning.assessment import exact_ground_state, ground_rules
from qlattice.tuning.ground_state import (
    DEFAULT_TOLERANCE,
    MAX_SWEEPS,
    Level,
    TunedCircuit,
    check_tunable,
    shortfall,
    tune_ground_state,
)

# The spacetimes in one row of the gallery.
_TYPICAL = 4
# Measured, for quantum Monte Carlo: the time for one site of one sample, the samples that tuning
# the guides and settling are worth, and the memory.
_SECONDS_PER_SITE = 3e-7
_SAMPLES_TO_SETTLE = 150_000
_MONTE_CARLO_BYTES = 2e8
# About this share of the columns on which a long circuit is checked lie near an end.
_SHARE_OF_THE_ENDS = 0.15


class GroundStateKeys(MoveKeys):
    sweeps: int | None = Field(None, ge=0, le=MAX_SWEEPS)
    tolerance: float | None = Field(None, gt=0, lt=1)
    for_device: bool | None = None
    terms: OwnTerms | None = None
    monte_carlo_samples: Samples = 400_000

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if self.sweeps is not None and self.tolerance:
            raise InputError("both sweeps and tolerance are set; keep one")
        return self


class Tuning(Record):
    sweeps: int
    levels: list[Level]
    checked_columns: int
    empty_chance: float


class GroundStateResult(Result):
    tuning: Tuning | None = None
    typical: list[Geometry] = []
    """Shots drawn at random, where none is likelier than the rest."""


def _circuit_values(shots: Shots) -> dict[str, Scalar]:
    """From a noiseless simulation of the run's own circuit, if there was one."""
    ideal = shots.stage_values().get("ideal", {})
    return scalars(
        {
            name: Value(mean=x.mean, error=np.hypot(x.error, x.truncation_error or 0).tolist())
            for name, x in ideal.items()
        }
    )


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

    def observer(self) -> EnergyObserver:
        return EnergyObserver(self.hamiltonian, self.rules)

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
        circuits = setting_circuits(tuned.angles.circuit(self.lattice), self.observer().settings)
        return Batch(circuits, self.run.shots or 1, tuned)

    def analysis_usage(self) -> Usage:
        samples = self.keys.monte_carlo_samples + _SAMPLES_TO_SETTLE
        return Usage(_SECONDS_PER_SITE * self.lattice.num_qubits * samples, _MONTE_CARLO_BYTES)

    def analyse(
        self, result: GroundStateResult, stores: list[BatchStore], progress: Progress
    ) -> None:
        tuned = self._tuned(stores)
        shots = self._read_with_energy(stores)
        result.ensemble = shots.reading()
        result.tuning = Tuning(
            sweeps=tuned.angles.sweeps,
            levels=tuned.levels,
            checked_columns=tuned.checked_columns,
            empty_chance=tuned.empty_chance,
        )
        if tuned.unmet_tolerance:
            self.warnings.append(f"{shortfall(tuned).capitalize()}.")
        if shots.is_empty:
            raise InputError("no shot was a valid spacetime; take more shots, or fewer sweeps")
        if are_all_rare(result.ensemble.geometries):
            result.typical = self._typical(shots)
        result.add_findings(self._compare(shots, tuned, progress))

    def _compare(self, shots: Shots, tuned: TunedCircuit, progress: Progress) -> Findings:
        h = self.hamiltonian
        duration = duration_for(self.keys.monte_carlo_samples)
        seed = self.seed_for("monte carlo")
        chain = ground_state_monte_carlo(h, seed=seed, duration=duration, progress=progress)
        measured = shots.best_estimates()
        sampled = {name: chain.estimate(name, warn=False) for name in measured}
        is_small = self.lattice.num_qubits <= QUICK_STATE_QUBITS
        sides = GroundStateSides(
            shots=measured,
            effective_shots=shots.kept.effective_shots,
            main_observables=self.encoding.main_observables,
            monte_carlo=sampled,
            exact=exact_ground_state(h, self.rules) if is_small else {},
            circuit=_circuit_values(shots),
            tuning_errors=self._scaled_errors(tuned),
        )
        doubts = []
        unsure = [name for name, estimate in sampled.items() if not estimate.converged]
        if unsure:
            self.warnings.append(
                f"Quantum Monte Carlo has not converged in {', '.join(unsure)}; "
                "raise monte_carlo_samples."
            )
        if {"energy", *ground_rules(h).observables} & set(unsure):
            doubts.append("quantum Monte Carlo has not converged")
        if shots.has_unknown_truncation:
            doubts.append("the truncation error of the simulation is not known")
        return compare_with_ground_state(sides, self.keys.tolerance or DEFAULT_TOLERANCE, doubts)

    def _scaled_errors(self, tuned: TunedCircuit) -> dict[str, Scalar]:
        """The circuit's errors grow with the columns, but those that come from the ends do not."""
        scale = self.lattice.columns / tuned.checked_columns
        return {
            name: Scalar(
                mean=scale * found.mean,
                error=np.hypot(scale * found.error, _SHARE_OF_THE_ENDS * (scale - 1) * found.mean),
            )
            for name, found in tuned.errors.items()
        }

    def _read_with_energy(self, stores: list[BatchStore]) -> Shots:
        settings = self.observer().settings
        shots = Shots(self.rules, stores[0], GEOMETRY, self.ideal_of(stores), settings)
        self.warnings += shots.warnings
        return shots

    def main_label(self, labels: list[str]) -> str:
        return GEOMETRY

    def forecast_bias(
        self, circuits: Circuits, exposures: dict[str, list[float]]
    ) -> dict[str, np.ndarray]:
        settings = self.observer().settings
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
        sweeps = result.tuning.sweeps
        columns = result.tuning.checked_columns
        lines = [
            f"The circuit has {sweeps} {'sweep' if sweeps == 1 else 'sweeps'}. "
            "It was tuned classically, and Monte Carlo and the exact values are classical "
            "too."
        ]
        if not sweeps:
            lines.append(
                "With no sweeps the state is a product over slices, so their lengths have no "
                "covariance."
            )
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
            plotted("curvature", "Curvature.", partial(plots.plot_sources, result, "curvature")),
            plotted(
                "covariance",
                "Covariance of neighbouring slice lengths. It is 0 in a product over slices.",
                partial(plots.plot_components, result, "length_covariance"),
            ),
            plotted(
                "energy",
                "Energy against gates, for the ideal circuit with each number of sweeps.",
                partial(plots.plot_energy_against_gates, levels),
            ),
        ]
