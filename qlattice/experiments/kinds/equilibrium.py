"""Prepare the ground state of the balanced Hamiltonian, and weight its shots to CDT."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from qiskit import QuantumCircuit

from qlattice.analysis.distances import total_variation
from qlattice.analysis.result import Result
from qlattice.analysis.rules import Preparation
from qlattice.backends.store import BatchStore
from qlattice.compiler.formulas.circuit import trotter_circuit
from qlattice.compiler.formulas.product_formula import (
    BONDS_PER_STEP,
    apply_layers,
    check_formula,
    trotter_layers,
)
from qlattice.compiler.formulas.steps import one_fork_per_slice, trotter_steps
from qlattice.compiler.states.slice_products import slice_product_circuit
from qlattice.compiler.states.w_states import w_states_circuit
from qlattice.display import Progress, Table
from qlattice.errors import InputError
from qlattice.experiments.keys import (
    Beta,
    Duration,
    EvolutionKeys,
    Samples,
)
from qlattice.experiments.kinds.base import Batch
from qlattice.experiments.kinds.on_lattice import LatticeKind
from qlattice.experiments.sizes import Miniature, Size, fewer_steps
from qlattice.geometry.couplings import by_slice
from qlattice.geometry.fork_encoding import LATTICE_GAS
from qlattice.geometry.packing import pack_indices, unpack_arrays
from qlattice.model.hamiltonians import BalancedHamiltonian
from qlattice.model.ramps import LinearRamp
from qlattice.model.sector import Sector, check_phase
from qlattice.records import Record
from qlattice.resources import Usage
from qlattice.shortcuts import CHOOSING, work_or_estimate
from qlattice.simulation.samples import measured
from qlattice.tuning import step_forecast
from qlattice.tuning.probes import Formula

# The default for the ramp. The result shows the error that is due to the steps.
STEPS_PER_UNIT_TIME = 5
# States times ramp time: about a minute of exact evolution.
_MAX_BIAS_WORK = 1.2e7
_BIAS_SECONDS = 5e-6


class EquilibriumKeys(EvolutionKeys):
    time: Duration = 150.0
    preparation: Literal["ramp", "direct"] | None = None
    beta: Beta | None = None
    monte_carlo_samples: Samples = 200_000


class Bias(Record):
    """One step on the way from CDT to the shots."""

    forks: float
    distance: float


class EquilibriumResult(Result):
    bias: dict[str, Bias] = {}


class Equilibrium(LatticeKind[EquilibriumKeys, EquilibriumResult]):
    keys_type = EquilibriumKeys
    result_type = EquilibriumResult

    def set_up(self) -> None:
        keys = self.keys
        lattice = self.lattice
        self.hamiltonian = BalancedHamiltonian(lattice, keys.kappa, hop=keys.hop, split=keys.split)
        self.label = keys.preparation or "ramp"
        if self.label == "ramp":
            self.steps = keys.steps or math.ceil(STEPS_PER_UNIT_TIME * keys.time)
            self.shallower = 'preparation = "direct" makes this state with 2 CZs a site, or '
            check_formula(lattice, self.steps, keys.order)
            check_phase(self.hamiltonian, keys.time)
        if self.steps and not any(keys.split):
            raise InputError(
                "with split = 0 the volume cannot change, so no ramp reaches CDT; "
                "set split[0] above 0"
            )
        if lattice.topology != "torus":
            self.use_cdt_measure(LATTICE_GAS)
            return
        if not self.steps:
            self.rules = replace(self.rules, preparation=Preparation(chained_sites=lattice.columns))
        self.warnings.append(
            "A torus lattice holds only some tori, so its ensemble is not that of CDT. "
            "The shots are reported as measured, and compared with nothing."
        )

    def choices(self) -> dict[str, Any]:
        keys = self.keys
        if not self.steps:
            return {}
        if not keys.tolerance:
            return {"steps": self.steps}
        like = (LinearRamp(self.hamiltonian), Formula(keys.time, keys.order, 1), keys.tolerance)
        steps = work_or_estimate(
            CHOOSING,
            partial(step_forecast.ramp_seconds, *like),
            partial(trotter_steps, self.hamiltonian.ramp, keys.time, keys.tolerance, keys.order),
            partial(step_forecast.steps_for_a_ramp, *like),
        )
        return {"steps": steps}

    def size(self) -> Size:
        """No two layers of a ramp are alike, so each of its bonds counts as several."""
        return Size(
            bonds=3 * self.steps * BONDS_PER_STEP[self.keys.order] * self.lattice.num_qubits
        )

    def miniature(self, share: float) -> Miniature:
        return fewer_steps(self.steps, share)

    @property
    def _bias_work(self) -> float:
        phase = self.keys.time * max(1, self.hamiltonian.terms.largest_amplitude / 2)
        states = 2 ** min(self.lattice.num_qubits, 64)
        return max(states, 1000) * max(phase, self.steps / 10, 10)

    def analysis_usage(self) -> Usage:
        has_bias = self.steps > 0 and self._bias_work <= _MAX_BIAS_WORK
        return super().analysis_usage() + Usage(has_bias * _BIAS_SECONDS * self._bias_work)

    def _circuit(self) -> QuantumCircuit:
        if not self.steps:
            return measured(
                slice_product_circuit(self.lattice, np.reshape(self.keys.kappa, (-1, 1))),
                self.lattice.num_qubits,
            )
        ramp = trotter_circuit(self.hamiltonian.ramp, self.keys.time, self.steps, self.keys.order)
        return measured(
            w_states_circuit(self.lattice).compose(ramp, copy=False), self.lattice.num_qubits
        )

    def batch(self, stores: list[BatchStore], index: int) -> Batch:
        return Batch({self.label: self._circuit()}, self.run.shots or 1)

    def analyse(
        self, result: EquilibriumResult, stores: list[BatchStore], progress: Progress
    ) -> None:
        self.read_and_compare(result, stores, self.keys.monte_carlo_samples, progress)
        if self.lattice.topology == "torus" or not self.steps:
            return
        if self._bias_work > _MAX_BIAS_WORK:
            self.warnings.append(
                "The ramp is too large or too long to simulate exactly, "
                "so the sources of bias are not told apart."
            )
            return
        result.bias = self._bias(stores[0], progress)
        if result.verdict and result.verdict.outcome == "disagree":
            result.verdict.text += _cause_of_disagreement(result)

    def facts(self, result: EquilibriumResult) -> list[str]:
        how = "is the end of a ramp toward" if self.steps else "is"
        text = (
            f"The quantum state {how} a product over slices, each with independent forks and "
            "none empty."
        )
        if result.comparison:
            text += " CDT comes in through the weights of the shots, which are classical."
        return [text]

    def tables(self, result: EquilibriumResult, full: bool) -> list[Table]:
        names = {
            "ramp": "finite ramp time",
            "trotter": "Trotter steps",
            "shots": "shots and device noise" if result.is_noisy else "shots",
        }
        rows = [
            [names[source], f"{bias.forks:+.4f}", f"{bias.distance:.4f}"]
            for source, bias in result.bias.items()
        ]
        header = ["source", "shift of ⟨F⟩", "distance"]
        return [Table("Where the difference from CDT comes from", header, rows)] if rows else []

    def _bias(self, store: BatchStore, progress: Progress) -> dict[str, Bias]:
        """The steps from CDT to the exact ramp, to its product formula, and to the shots."""
        progress("Ramp and Trotter bias", 0, 2)
        keys = self.keys
        start = one_fork_per_slice(self.lattice)
        everything = np.arange(len(start))
        sector = Sector(
            self.hamiltonian, (f"{i:0{self.lattice.num_qubits}b}" for i in np.flatnonzero(start))
        )
        ramped = np.zeros_like(start)
        ramped[sector.states] = sector.evolve(
            start[sector.states], keys.time, ramp=self.hamiltonian.ramp
        )
        progress("Ramp and Trotter bias", 1, 2)
        stepped = apply_layers(
            trotter_layers(self.hamiltonian.ramp, keys.time, self.steps, keys.order), start
        )
        counts = store.counts["ramp"]
        shots = np.bincount([int(bits, 2) for bits in counts], list(counts.values()), len(start))
        packed = pack_indices(everything)
        lengths = unpack_arrays(self.lattice, packed).sum(axis=2)
        gas = self.rules.packed_ensemble(
            packed, np.exp(2 * lengths @ by_slice(keys.kappa, self.lattice.slices))
        )
        ensembles = [gas, *map(gas.recounted, (abs(ramped) ** 2, abs(stepped) ** 2, shots))]
        progress("Ramp and Trotter bias", 2, 2)
        return {
            name: Bias(
                forks=after.estimate("forks").mean - before.estimate("forks").mean,
                distance=total_variation(after.probabilities, before.probabilities),
            )
            for name, before, after in zip(("ramp", "trotter", "shots"), ensembles, ensembles[1:])
        }


def _cause_of_disagreement(result: EquilibriumResult) -> str:
    cures = {
        "ramp": " The ramp is too fast: raise time.",
        "trotter": " The Trotter steps are too coarse: raise steps.",
    }
    distances = {source: bias.distance for source, bias in result.bias.items()}
    cause = max(cures, key=distances.__getitem__)
    if result.is_noisy and distances["shots"] > distances[cause]:
        return " The device's noise is the largest cause."
    return cures[cause] if distances[cause] > 0.2 * distances["shots"] else ""
