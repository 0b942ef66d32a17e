"""Real-time evolution of a superposition of spacetimes under the action Hamiltonian."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qlattice.analysis.comparison import total_variation
from qlattice.analysis.ensemble import OBSERVABLES, Ensemble
from qlattice.backends.base import Circuits, measured
from qlattice.backends.store import BatchStore
from qlattice.compiler.path_integral import path_integral_circuit
from qlattice.compiler.preparation import superposition_circuit, use_known_bits
from qlattice.compiler.trotter import check_formula, trotter_circuit, trotter_steps
from qlattice.display import Progress
from qlattice.errors import InputError
from qlattice.experiments.kind import Kind
from qlattice.experiments.reading import Reading, estimates_of, estimates_to_dict
from qlattice.experiments.spec import Experiment
from qlattice.experiments.starts import start_amplitudes
from qlattice.geometry.shots import decode_shots
from qlattice.model.hamiltonians import ActionHamiltonian
from qlattice.model.path_integral import PathIntegralState
from qlattice.model.sector import MAX_STATES, Sector

DEFAULT_TOLERANCE = 0.01


class QuenchKind(Kind):
    observables = (*OBSERVABLES, "entropy")

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        settings, lattice = self.settings, self.lattice
        self.hamiltonian = ActionHamiltonian(
            lattice, settings.kappa, hop=settings.hop, split=settings.split
        )
        check_formula(
            lattice, (settings.steps or 1) * (settings.snapshots + 1) // 2, settings.order
        )
        self.from_path_integral = settings.start in ("path-integral", "path_integral")
        if self.from_path_integral != (settings.start_kappa is not None):
            raise InputError(
                'start = "path-integral" and start_kappa go together; give both or neither'
            )
        if self.from_path_integral:
            self.path_integral = PathIntegralState(lattice, settings.start_kappa)
            return
        self.amplitudes = start_amplitudes(lattice, settings.start)
        if not any(settings.split):
            self.slice_lengths = {lattice.decode(bits).slice_lengths for bits in self.amplitudes}
        if frozen := sum(map(self.hamiltonian.is_frozen, self.amplitudes)):
            what = (
                "The start state" if frozen == len(self.amplitudes) else "Part of the start state"
            )
            self.warnings.append(
                f"{what} is frozen: no move can change it. Add spare columns, "
                "or amplitudes with k > 0."
            )

    def resolved(self) -> Experiment:
        s = self.settings
        steps = s.steps or trotter_steps(
            self.hamiltonian, s.time, s.tolerance or DEFAULT_TOLERANCE, s.order
        )
        return self.experiment.replace(steps=steps)

    @property
    def state_vector_qubits(self) -> int:
        return self.lattice.num_qubits + self.from_path_integral * max(0, self.lattice.columns - 2)

    def _snapshots(self) -> list[tuple[str, float, int]]:
        """The label, time and steps of each circuit. No step is longer than time / steps."""
        s = self.settings
        return [
            (f"time-{i}", s.time * i / s.snapshots, math.ceil(s.steps * i / s.snapshots))
            for i in range(s.snapshots + 1)
        ]

    def _circuit(self, time: float, steps: int) -> QuantumCircuit:
        if self.from_path_integral:
            circuit = path_integral_circuit(self.lattice, self.settings.start_kappa)
        else:
            circuit = superposition_circuit(self.lattice, self.amplitudes)
        if steps:
            evolution = trotter_circuit(self.hamiltonian, time, steps, self.settings.order)
            circuit.compose(evolution, range(self.lattice.num_qubits), inplace=True, copy=False)
        return measured(use_known_bits(circuit), self.lattice.num_qubits)

    def batch(self, stores: list[BatchStore], index: int) -> tuple[Circuits, int]:
        circuits = {label: self._circuit(time, steps) for label, time, steps in self._snapshots()}
        return circuits, self.experiment.run.shots or 1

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
                yield self.state_ensemble(sector.states, vector)
                vector = sector.evolve(vector, self.settings.time / self.settings.snapshots)

        return evolve(sector.vector(amplitudes))

    def analyse(self, stores: list[BatchStore], progress: Progress) -> dict[str, Any]:
        (store,), entries = stores, []
        for (label, time, steps), exact in zip(self._snapshots(), self._exact_ensembles()):
            reading = Reading(
                self, store, label, self._circuit(time, steps) if store.plan["noisy"] else None
            )
            entry = {"label": label, "time": time, "steps": steps, **reading.to_dict()}
            if reading.is_empty:
                self.warnings.append(f"At time {time:g} no shot was a valid spacetime.")
            else:
                entry["volume_distribution"] = reading.ensemble.volume_distribution()
                if np.sum(reading.kept.counts == 1) > 0.02 * reading.kept.shots:
                    self.warnings.append(
                        "Many geometries were seen just once, "
                        "so the measured entropy is too low; take more shots."
                    )
            if exact:
                entry["observables"]["exact"] = estimates_to_dict(
                    estimates_of(exact, True, self.observables)
                )
                if not reading.is_empty:
                    entry |= _against_exact(reading, exact, entry["geometries"])
            entries.append(entry)
            progress("Analysis", len(entries), self.settings.snapshots + 1)
        return {"snapshots": entries}


def _against_exact(
    reading: Reading, exact: Ensemble, listed: list[dict[str, Any]]
) -> dict[str, float]:
    """The distance over geometries. Also gives each listed geometry its exact chance."""
    ensemble, width = reading.ensemble, -(-exact.lattice.num_qubits // 8)
    both = decode_shots(
        exact.lattice,
        np.concatenate([side.decoded.examples[:, :width] for side in (ensemble, exact)]),
    )
    ours, theirs = np.split(both.geometry, [len(ensemble.counts)])
    p, q = (
        np.bincount(index, side.probabilities, len(both.examples))
        for index, side in ((ours, ensemble), (theirs, exact))
    )
    for geometry, index in zip(listed, np.argsort(-ensemble.probabilities, kind="stable")):
        geometry["exact"] = q[ours[index]]
    shots = max(1, round(reading.kept.counts.sum() / reading.inflation))
    draws = np.random.default_rng(0).multinomial(shots, q / q.sum(), 20) / shots
    return {
        "distance": total_variation(p, q),
        "shot_noise_distance": total_variation(draws, q).mean(),
    }
