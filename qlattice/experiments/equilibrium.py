"""Ramp from W states to the ground state of the balanced Hamiltonian, and weight its
shots to CDT."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qlattice.analysis.comparison import total_variation
from qlattice.backends.base import Circuits, measured
from qlattice.backends.store import BatchStore
from qlattice.classical.measure import check_convergence
from qlattice.compiler.preparation import w_states_circuit
from qlattice.compiler.trotter import (
    apply_layers,
    check_formula,
    one_fork_per_slice,
    trotter_circuit,
    trotter_layers,
    trotter_steps,
)
from qlattice.display import Progress
from qlattice.errors import InputError
from qlattice.experiments.kind import Kind
from qlattice.experiments.reading import Reading
from qlattice.experiments.spec import Experiment
from qlattice.geometry.shots import pack_indices
from qlattice.model.hamiltonians import BalancedHamiltonian
from qlattice.model.sector import Sector

STEPS_PER_UNIT_TIME = 5
# States times ramp time: about a minute of exact evolution.
_MAX_BIAS_WORK = 1.2e7


class EquilibriumKind(Kind):
    measure = "lattice-gas"

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        settings, lattice = self.settings, self.lattice
        self.hamiltonian = BalancedHamiltonian(
            lattice, settings.kappa, hop=settings.hop, split=settings.split
        )
        check_formula(
            lattice,
            settings.steps or math.ceil(STEPS_PER_UNIT_TIME * settings.time),
            settings.order,
        )
        if not any(settings.split):
            raise InputError(
                "with split = 0 the volume cannot change, so no ramp reaches CDT; "
                "set split[0] above 0"
            )
        if lattice.topology != "torus":
            self.require_cdt()
            return
        check_convergence(lattice.slices, settings.kappa, lattice.topology)
        self.measure = "as-measured"
        self.warnings.append(
            "A torus lattice holds only some tori, so its ensemble is not that of CDT. "
            "The shots are reported as measured, and compared with nothing."
        )

    def resolved(self) -> Experiment:
        s = self.settings
        if s.tolerance:
            return self.experiment.replace(
                steps=trotter_steps(self.hamiltonian.ramp, s.time, s.tolerance, s.order)
            )
        return self.experiment.replace(steps=s.steps or math.ceil(STEPS_PER_UNIT_TIME * s.time))

    def _circuit(self) -> QuantumCircuit:
        ramp = trotter_circuit(
            self.hamiltonian.ramp, self.settings.time, self.settings.steps, self.settings.order
        )
        return measured(
            w_states_circuit(self.lattice).compose(ramp, copy=False), self.lattice.num_qubits
        )

    def batch(self, stores: list[BatchStore], index: int) -> tuple[Circuits, int]:
        return {"ramp": self._circuit()}, self.experiment.run.shots or 1

    def analyse(self, stores: list[BatchStore], progress: Progress) -> dict[str, Any]:
        (store,) = stores
        reading = Reading(self, store, "ramp", self._circuit() if store.plan["noisy"] else None)
        if self.lattice.topology == "torus":
            return {"ensemble": reading.to_dict()}
        result = {
            "ensemble": reading.to_dict(),
            **self.compare(reading.ensemble, reading.estimates, reading.inflation, progress),
        }
        if (
            2**self.lattice.num_qubits * max(self.settings.time, self.settings.steps / 10, 10)
            > _MAX_BIAS_WORK
        ):
            self.warnings.append(
                "The lattice is too large to simulate the ramp exactly, "
                "so the sources of bias are not told apart."
            )
            return result
        bias = result["bias"] = self._bias(store, progress)
        if result["verdict"]["outcome"] == "disagree":
            cures = {
                "ramp": "The ramp is too fast: raise time.",
                "trotter": "The Trotter steps are too coarse: raise steps.",
            }
            cause = max(cures, key=lambda name: bias[name]["distance"])
            if store.plan["noisy"] and bias["shots"]["distance"] > bias[cause]["distance"]:
                result["verdict"]["text"] += " The device's noise is the largest cause."
            elif bias[cause]["distance"] > 0.2 * bias["shots"]["distance"]:
                result["verdict"]["text"] += " " + cures[cause]
        return result

    def _bias(self, store: BatchStore, progress: Progress) -> dict[str, Any]:
        """The steps from CDT to the exact ramp, to its product formula, and to the shots."""
        progress("Ramp and Trotter bias", 0, 2)
        s, start = self.settings, one_fork_per_slice(self.lattice)
        everything = np.arange(len(start))
        sector = Sector(
            self.hamiltonian, (f"{i:0{self.lattice.num_qubits}b}" for i in np.flatnonzero(start))
        )
        ramped = np.zeros_like(start)
        ramped[sector.states] = sector.evolve(
            start[sector.states], s.time, ramp=self.hamiltonian.ramp
        )
        progress("Ramp and Trotter bias", 1, 2)
        stepped = apply_layers(
            trotter_layers(self.hamiltonian.ramp, s.time, s.steps, s.order), start
        )
        counts = store.counts["ramp"]
        shots = np.bincount([int(bits, 2) for bits in counts], list(counts.values()), len(start))
        gas = self.packed_ensemble(
            pack_indices(everything),
            np.exp(2 * s.kappa * np.bitwise_count(everything).astype(float)),
        )
        stages = [gas, *map(gas.recounted, (abs(ramped) ** 2, abs(stepped) ** 2, shots))]
        progress("Ramp and Trotter bias", 2, 2)
        return {
            name: {
                "forks": after.estimate("forks").mean - before.estimate("forks").mean,
                "distance": total_variation(after.probabilities, before.probabilities),
            }
            for name, before, after in zip(("ramp", "trotter", "shots"), stages, stages[1:])
        }
