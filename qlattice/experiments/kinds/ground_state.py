"""The ground state of the action Hamiltonian from a tuned circuit, against quantum Monte Carlo."""

from __future__ import annotations

from functools import partial
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from qlattice.analysis.bias_forecast import BiasForecast
from qlattice.analysis.energy import (
    EnergyObserver,
    add_energy,
    energy_bias,
    setting_circuits,
)
from qlattice.analysis.ground_comparison import compare_with_ground_state
from qlattice.analysis.reading import Shots
from qlattice.analysis.result import Geometry, Result, Scalar, scalars
from qlattice.analysis.rules import ShotRules
from qlattice.analysis.tally import Tally
from qlattice.backends.store import BatchStore
from qlattice.classical.statistics import MIN_EFFECTIVE_SAMPLES
from qlattice.display import Progress, Table, with_error
from qlattice.errors import InputError
from qlattice.experiments.keys import MoveKeys, Samples
from qlattice.experiments.kinds.base import Batch, Kind
from qlattice.experiments.own_terms import OwnTerms, hamiltonian_of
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
from qlattice.tuning.assessment import MAX_EXACT_QUBITS, OBSERVABLES, exact_ground_state
from qlattice.tuning.ground_state import (
    MAX_SWEEPS,
    Level,
    TunedCircuit,
    check_tunable,
    shortfall,
    tune_ground_state,
)

_TYPICAL = 4


class GroundStateKeys(MoveKeys):
    sweeps: int | None = Field(None, ge=0, le=MAX_SWEEPS)
    tolerance: float | None = Field(None, gt=0, lt=1)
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


class GroundState(Kind[GroundStateKeys, GroundStateResult]):
    keys_type, result_type = GroundStateKeys, GroundStateResult
    shallower = "take fewer sweeps, or "

    def set_up(self) -> None:
        self.hamiltonian = hamiltonian_of(self.lattice, self.keys, self.keys.terms)
        check_tunable(self.hamiltonian)
        self.rules = ShotRules(self.lattice, observables=OBSERVABLES)

    def observer(self) -> EnergyObserver:
        return EnergyObserver(self.hamiltonian, self.rules)

    def _tuned(self, stores: list[BatchStore]) -> TunedCircuit:
        """Another machine might tune other angles, so a run keeps its own."""
        if stores and stores[0].is_planned:
            return stores[0].details(TunedCircuit)
        return tune_ground_state(
            self.hamiltonian, self.keys.tolerance, self.keys.sweeps, self.run.seed, self.progress
        )

    def batch(self, stores: list[BatchStore], index: int) -> Batch:
        tuned = self._tuned(stores)
        circuits = setting_circuits(tuned.angles.circuit(self.lattice), self.observer().settings)
        return Batch(circuits, self.run.shots or 1, tuned)

    def analysis_usage(self) -> Usage:
        return Usage(
            3e-7 * self.lattice.num_qubits * (self.keys.monte_carlo_samples + 150_000), 2e8
        )

    def analyse(
        self, result: GroundStateResult, stores: list[BatchStore], progress: Progress
    ) -> None:
        tuned, shots = self._tuned(stores), self._read_with_energy(stores)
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
        if shots.kept.counts.max() < 5:
            result.typical = self._typical(shots)
        h, duration = self.hamiltonian, duration_for(self.keys.monte_carlo_samples)
        chain = ground_state_monte_carlo(
            h, seed=self.seed_for("monte carlo"), duration=duration, progress=progress
        )
        names = ("energy", *self.rules.observables)
        sampled = {name: chain.estimate(name, warn=False) for name in names}
        if unsure := [name for name, estimate in sampled.items() if not estimate.converged]:
            self.warnings.append(
                f"Quantum Monte Carlo has not converged in {', '.join(unsure)}; "
                "raise monte_carlo_samples."
            )
        exact = (
            exact_ground_state(h, self.rules) if self.lattice.num_qubits <= MAX_EXACT_QUBITS else {}
        )
        scale = self.lattice.columns / tuned.checked_columns
        errors = {
            name: Scalar(mean=scale * x.mean, error=scale * x.error)
            for name, x in tuned.errors.items()
        }
        enough = (
            not {"energy", *OBSERVABLES} & set(unsure)
            and shots.kept.effective_shots >= MIN_EFFECTIVE_SAMPLES
        )
        compare_with_ground_state(
            result,
            scalars(shots.best_estimates()),
            scalars(sampled),
            scalars(exact),
            errors,
            enough,
        )

    def _read_with_energy(self, stores: list[BatchStore]) -> Shots:
        shots = Shots(self.rules, store := stores[0], GEOMETRY)
        circuits = self.batch(stores, 0).circuits if store.plan.noisy else {}
        ideal = self.ideal_samples(circuits) if circuits else {}
        if circuits:
            shots.add_ideal(circuits[GEOMETRY], ideal.get(GEOMETRY))
        add_energy(shots, self.observer().settings, store, circuits, ideal)
        self.warnings += shots.warnings
        return shots

    def main_label(self, labels: list[str]) -> str:
        return GEOMETRY

    def forecast_bias(
        self, circuits: Circuits, exposures: dict[str, list[float]]
    ) -> dict[str, np.ndarray]:
        settings, ideal = self.observer().settings, self.ideal_samples(circuits)
        parts = [
            energy_bias(
                settings[x], BiasForecast(circuits[x], Tally.of(sample.counts), exposures[x])
            )
            for x, sample in ideal.items()
        ]
        energy = {"energy": np.sum(parts)} if len(parts) == len(settings) else {}
        return energy | super().forecast_bias(circuits, exposures)

    def _typical(self, shots: Shots) -> list[Geometry]:
        p, rng = shots.kept.probabilities, np.random.default_rng(self.seed_for("typical"))
        drawn = (
            (shots.kept.decoded.triangulation(i), p[i]) for i in rng.choice(len(p), _TYPICAL, p=p)
        )
        return [
            Geometry(
                string=str(t),
                slice_lengths=t.slice_lengths,
                bands=t.bands,
                probability=chance,
                error=chance,
            )
            for t, chance in drawn
        ]

    def facts(self, result: GroundStateResult) -> list[str]:
        assert result.tuning
        sweeps, columns = result.tuning.sweeps, result.tuning.checked_columns
        lines = [
            f"The circuit has {sweeps} sweep{'s' * (sweeps != 1)}. "
            "It was tuned classically, and Monte Carlo and the exact values are classical "
            "too."
        ]
        if not sweeps:
            lines.append(
                "With no sweeps the state is a product over slices, so their lengths have no "
                "covariance."
            )
        if columns < self.lattice.columns:
            lines.append(f"The circuit's own error was found on {columns} columns, and scaled.")
        return lines

    def tables(self, result: GroundStateResult, full: bool) -> list[Table]:
        rows = [
            [
                name,
                with_error(own.mean, own.error) if own.error > 1e-9 else f"{own.mean:+.4f}",
                f"{entry.quantum.error:.4f}",
            ]
            for name, entry in result.comparison.items()
            if (own := entry.circuit_error)
        ]
        return [
            Table(
                "The circuit's own error, apart from the noise of the shots",
                ["observable", "circuit less ground state", "noise"],
                rows,
            )
        ]

    def pictures(self, result: GroundStateResult) -> list[Picture]:
        assert result.tuning
        spacetimes = gallery_picture(result)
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
