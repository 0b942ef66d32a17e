"""Real-time evolution of a superposition of spacetimes under the action Hamiltonian."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np
from pydantic import Field, field_validator
from qiskit import QuantumCircuit

from qlattice.analysis.comparison import total_variation
from qlattice.analysis.ensemble import OBSERVABLES, Ensemble
from qlattice.analysis.reading import ShotRules, Shots
from qlattice.analysis.result import Result, Snapshot, stage_of
from qlattice.backends.store import BatchStore
from qlattice.compiler.formulas.circuit import trotter_circuit
from qlattice.compiler.formulas.known_bits import use_known_bits
from qlattice.compiler.formulas.product_formula import check_formula
from qlattice.compiler.formulas.steps import trotter_steps
from qlattice.compiler.states.path_integral import path_integral_circuit
from qlattice.compiler.states.superposition import superposition_circuit
from qlattice.display import Progress, Table
from qlattice.errors import InputError
from qlattice.experiments.keys import (
    Duration,
    EvolutionKeys,
    Kappa,
)
from qlattice.experiments.kinds.base import Batch, Kind
from qlattice.experiments.start_states import start_amplitudes
from qlattice.geometry.shots import decode_shots
from qlattice.model.hamiltonians import ActionHamiltonian
from qlattice.model.path_integral import PathIntegralState
from qlattice.model.sector import MAX_STATES, Sector
from qlattice.report import plots
from qlattice.report.page import Picture, plotted
from qlattice.report.run import gallery_picture, shared_plots
from qlattice.report.spacetimes import animate_quench
from qlattice.report.tables import geometry_table, source_table
from qlattice.simulation.samples import measured

DEFAULT_TOLERANCE = 0.01


class QuenchKeys(EvolutionKeys):
    time: Duration = 1.0
    snapshots: int = Field(4, ge=1, le=100)
    start: str | list[Any] | None = None
    start_kappa: Kappa | None = None

    @field_validator("start", mode="before")
    @classmethod
    def _text_or_list(cls, start: Any) -> Any:
        if not isinstance(start, str | list | None):
            raise InputError(
                'start is no state; give labels as [1, 2, 3], or a bitstring in "quotes"'
            )
        return start


class Quench(Kind[QuenchKeys, Result]):
    keys_type, result_type = QuenchKeys, Result

    def set_up(self) -> None:
        keys, lattice = self.keys, self.lattice
        self.hamiltonian = ActionHamiltonian(lattice, keys.kappa, hop=keys.hop, split=keys.split)
        self.rules = ShotRules(lattice, observables=(*OBSERVABLES, "entropy"))
        check_formula(lattice, (keys.steps or 1) * (keys.snapshots + 1) // 2, keys.order)
        self.from_path_integral = keys.start in ("path-integral", "path_integral")
        if self.from_path_integral != (keys.start_kappa is not None):
            raise InputError(
                'start = "path-integral" and start_kappa go together; give both or neither'
            )
        if keys.start_kappa is not None:
            self.path_integral = PathIntegralState(lattice, keys.start_kappa)
            return
        self.amplitudes = start_amplitudes(lattice, keys.start)
        if not any(keys.split):
            lengths = {lattice.decode(bits).slice_lengths for bits in self.amplitudes}
            self.rules = replace(self.rules, slice_lengths=lengths)
        if frozen := sum(map(self.hamiltonian.is_frozen, self.amplitudes)):
            what = (
                "The start state" if frozen == len(self.amplitudes) else "Part of the start state"
            )
            self.warnings.append(
                f"{what} is frozen: no move can change it. Add spare columns, "
                "or amplitudes with k > 0."
            )

    def choices(self) -> dict[str, Any]:
        keys = self.keys
        steps = keys.steps or trotter_steps(
            self.hamiltonian, keys.time, keys.tolerance or DEFAULT_TOLERANCE, keys.order
        )
        return {"steps": steps}

    @property
    def state_vector_qubits(self) -> int:
        return self.lattice.num_qubits + self.from_path_integral * max(0, self.lattice.columns - 2)

    def _snapshots(self) -> list[tuple[str, float, int]]:
        """The label, time and steps of each circuit. No step is longer than time / steps."""
        keys = self.keys
        return [
            (
                f"time-{i}",
                keys.time * i / keys.snapshots,
                math.ceil((keys.steps or 1) * i / keys.snapshots),
            )
            for i in range(keys.snapshots + 1)
        ]

    def _circuit(self, time: float, steps: int) -> QuantumCircuit:
        if self.keys.start_kappa is not None:
            circuit = path_integral_circuit(self.lattice, self.keys.start_kappa)
        else:
            circuit = superposition_circuit(self.lattice, self.amplitudes)
        if steps:
            evolution = trotter_circuit(self.hamiltonian, time, steps, self.keys.order)
            circuit.compose(evolution, range(self.lattice.num_qubits), inplace=True, copy=False)
        return measured(use_known_bits(circuit), self.lattice.num_qubits)

    def batch(self, stores: list[BatchStore], index: int) -> Batch:
        circuits = {label: self._circuit(time, steps) for label, time, steps in self._snapshots()}
        return Batch(circuits, self.run.shots or 1)

    def _exact_ensembles(self) -> Iterator[Ensemble] | Iterator[None]:
        try:
            amplitudes = (
                self.path_integral.amplitudes(MAX_STATES // 16)
                if self.from_path_integral
                else self.amplitudes
            )
            sector = Sector(self.hamiltonian, amplitudes)
        except InputError:
            self.warnings.append(
                "Exact evolution does not fit in memory on this lattice, and is left out."
            )
            return repeat(None)

        def evolve(vector: np.ndarray) -> Iterator[Ensemble]:
            while True:
                yield self.rules.state_ensemble(sector.states, vector)
                vector = sector.evolve(vector, self.keys.time / self.keys.snapshots)

        return evolve(sector.vector(amplitudes))

    def analyse(self, result: Result, stores: list[BatchStore], progress: Progress) -> None:
        snapshots = []
        for (label, time, steps), exact in zip(self._snapshots(), self._exact_ensembles()):
            shots = self.read(stores[0], label, partial(self._circuit, time, steps))
            snapshot = Snapshot(label=label, time=time, steps=steps, **dict(shots.reading()))
            if shots.is_empty:
                self.warnings.append(f"At time {time:g} no shot was a valid spacetime.")
            else:
                snapshot.volume_distribution = shots.ensemble.volume_distribution().tolist()
                if np.sum(shots.kept.counts == 1) > 0.02 * shots.kept.shots:
                    self.warnings.append(
                        "Many geometries were seen just once, "
                        "so the measured entropy is too low; take more shots."
                    )
            if exact:
                snapshot.observables["exact"] = stage_of(self.rules.estimates(exact, True))
                if not shots.is_empty:
                    _compare_with_exact(snapshot, shots, exact)
            snapshots.append(snapshot)
            progress("Analysis", len(snapshots), self.keys.snapshots + 1)
        result.snapshots = snapshots

    def tables(self, result: Result, full: bool) -> list[Table]:
        rows = [
            [
                f"{s.time:g}",
                str(s.steps),
                f"{s.shots:,}",
                f"{s.discarded_share:.1%}",
                *("n/a" if x is None else f"{x:.4f}" for x in (s.distance, s.shot_noise_distance)),
            ]
            for s in result.snapshots
        ]
        header = ["time", "steps", "shots", "discarded", "distance from exact", "shot noise alone"]
        profile = [f"slice_length_{n + 1}" for n in range(self.lattice.slices)]
        return [
            source_table(result, "Observables", ["forks", "curvature", "entropy", *profile * full]),
            Table("Distribution over geometries", header, rows),
            *(
                geometry_table(s.geometries, f"Likeliest geometries at time {s.time:g}", full)
                for s in result.snapshots[0 if full else -1 :]
            ),
        ]

    def pictures(self, result: Result) -> list[Picture]:
        curves = [
            ("volume", "forks", "Volume against time."),
            ("curvature", "curvature", "Curvature against time."),
            ("entropy", "entropy", "Entropy over geometries."),
        ]
        return [
            Picture(
                "animation",
                "The likeliest spacetimes as time passes.",
                animate_quench(result),
                wide=True,
            ),
            *gallery_picture(result, " at the last time"),
            *(
                plotted(name, caption, partial(plots.plot_evolution, result, observable))
                for name, observable, caption in curves
            ),
            *shared_plots(result),
        ]


def _compare_with_exact(snapshot: Snapshot, shots: Shots, exact: Ensemble) -> None:
    """Fill in the distance over geometries, and the exact chance of each that is listed."""
    ensemble, width = shots.ensemble, -(-exact.lattice.num_qubits // 8)
    both = decode_shots(
        exact.lattice,
        np.concatenate([side.decoded.examples[:, :width] for side in (ensemble, exact)]),
    )
    ours, theirs = np.split(both.geometry, [len(ensemble.counts)])
    p, q = (
        np.bincount(index, side.probabilities, len(both.examples))
        for index, side in ((ours, ensemble), (theirs, exact))
    )
    for geometry, index in zip(
        snapshot.geometries, np.argsort(-ensemble.probabilities, kind="stable")
    ):
        geometry.exact = q[ours[index]]
    count = max(1, round(shots.kept.counts.sum() / shots.inflation))
    draws = np.random.default_rng(0).multinomial(count, q / q.sum(), 20) / count
    snapshot.distance = total_variation(p, q)
    snapshot.shot_noise_distance = total_variation(draws, q).mean()
