"""A quench or a ramp from the ground state, whose first snapshot is judged against Monte Carlo."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from qiskit.transpiler import Target

from qlattice.analysis.energy_in_time import add_excess_energy
from qlattice.analysis.reading import Shots
from qlattice.analysis.result import Result, Scalar
from qlattice.backends.store import BatchStore
from qlattice.classical.measure import MAX_KAPPA
from qlattice.classical.observables import ENERGY, START_ENERGY
from qlattice.display import Progress
from qlattice.errors import InputError
from qlattice.experiments.ground_check import (
    DEFAULT_SAMPLES,
    LEAST_COLUMNS,
    NO_STAIRCASE,
    GroundCheck,
    circuit_facts,
    monte_carlo_usage,
    tuning_advice,
    tuning_record,
)
from qlattice.experiments.ground_start import GroundStart
from qlattice.experiments.kinds.base import Batch
from qlattice.experiments.kinds.in_time import START_LABEL
from qlattice.experiments.kinds.quench import Quench
from qlattice.experiments.own_terms import hamiltonian_of
from qlattice.experiments.sizes import Miniature, fewer_columns
from qlattice.geometry.couplings import check_kappa
from qlattice.limits import QUICK_STATE_QUBITS
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.projector.monte_carlo import (
    check_no_sign_problem,
    duration_for,
    ground_state_monte_carlo,
)
from qlattice.model.settings import Settings, energy_settings
from qlattice.resources import Usage
from qlattice.tuning.assessment import ground_rules, ground_vector
from qlattice.tuning.ground_state import takes_a_staircase, tune_ground_state
from qlattice.tuning.quench import TunedQuench
from qlattice.tuning.tuned_circuit import TunedCircuit


class GroundQuench(Quench):
    """The kind "quench" with ``start = "ground-state"``."""

    start: GroundStart

    def choose_start(self) -> GroundStart:
        keys = self.keys
        if keys.start_kappa is not None:
            check_kappa(keys.start_kappa, self.lattice.slices, MAX_KAPPA, "start_kappa")
            keys = keys.model_copy(update={"kappa": keys.start_kappa})
        return GroundStart(hamiltonian_of(self.lattice, keys, keys.terms), keys.start_sweeps)

    def set_up(self) -> None:
        super().set_up()
        further = (*self.rules.further_observables, *ground_rules(self.h).further_observables)
        self.rules = replace(self.rules, further_observables=further)
        self.shallower += "raise start_tolerance, or "
        if self.start.h.kappa == self.h.kappa and not self.keys.ramp:
            self.warnings.append(
                "The start is the ground state of the couplings under which it evolves, so "
                "nothing will change; give another start_kappa, or a ramp."
            )

    def choices_for_a_device(self) -> dict[str, object]:
        is_open = self.keys.for_device is None and self.keys.start_sweeps is None
        return {"for_device": True} if is_open else {}

    def advice(self, target: Target | None) -> str | None:
        return tuning_advice(self.start.h, self.keys.start_sweeps, bool(self.keys.for_device))

    @property
    def lacks_for_rescaling(self) -> str | None:
        if takes_a_staircase(self.start.h, self.keys.start_sweeps, bool(self.keys.for_device)):
            return NO_STAIRCASE
        return super().lacks_for_rescaling

    @property
    def start_settings(self) -> Settings:
        return energy_settings(self.start.h, START_LABEL)

    def _tuned_start(self, stores: list[BatchStore]) -> TunedCircuit:
        """Another machine might tune other angles, so a run keeps its own."""
        kept = stores[0].details(TunedQuench).start if stores and stores[0].is_planned else None
        keys = self.keys
        return kept or tune_ground_state(
            self.start.h,
            keys.start_tolerance,
            keys.start_sweeps,
            self.run.seed,
            self.progress,
            bool(keys.for_device),
        )

    def batch(self, stores: list[BatchStore], index: int) -> Batch:
        self.start.tuned = self._tuned_start(stores)
        batch = super().batch(stores, index)
        details = batch.details or TunedQuench()
        return replace(batch, details=details.model_copy(update={"start": self.start.tuned}))

    @property
    def _samples(self) -> int:
        return self.keys.monte_carlo_samples or DEFAULT_SAMPLES

    def monte_carlo_usage(self) -> Usage:
        qubits = self.lattice.num_qubits
        chain = monte_carlo_usage(qubits, self._samples)
        return chain + chain if self.asks_for(ENERGY) and qubits > QUICK_STATE_QUBITS else chain

    def narrower(self, share: float) -> Miniature:
        return fewer_columns(self.lattice.columns, share, LEAST_COLUMNS)

    def analyse(self, result: Result, stores: list[BatchStore], progress: Progress) -> None:
        self.start.tuned = tuned = self._tuned_start(stores)
        self.rules = replace(self.rules, preparation=tuned.preparation(self.lattice, START_LABEL))
        result.tuning = tuning_record(tuned)
        first, *_ = self.read_snapshots(result, stores, progress)
        if not first.is_empty:
            shots = Shots(
                self.rules, stores[0], START_LABEL, first.ideal, self.start_settings, START_ENERGY
            )
            stages = shots.stage_values()
            result.start_energy = {name: x[ENERGY] for name, x in stages.items() if ENERGY in x}
            seed = self.seed_for("monte carlo")
            check = GroundCheck(self.start.h, tuned, self.keys.start_tolerance, self._samples, seed)
            result.add_findings(check.findings(shots, progress))
            self.warnings += check.warnings
        if self.asks_for(ENERGY):
            with suppress(InputError):  # A ramp can end where Monte Carlo has a sign problem.
                add_excess_energy(result.snapshots[-1], self._last_ground_energy(progress))

    def _last_ground_energy(self, progress: Progress) -> Scalar:
        h = self.ramp(1.0)
        assert isinstance(h, Hamiltonian)
        check_no_sign_problem(h)
        if self.lattice.num_qubits <= QUICK_STATE_QUBITS:
            return Scalar(mean=ground_vector(h)[0], error=0.0)
        chain = ground_state_monte_carlo(
            h,
            seed=self.seed_for("last ground state"),
            duration=duration_for(self._samples),
            progress=progress,
        )
        energy = chain.estimate(ENERGY, warn=False)
        if not energy.converged:
            self.warnings.append(
                "Quantum Monte Carlo has not converged under the last couplings, so the excess "
                "energy is in doubt; raise monte_carlo_samples."
            )
        return Scalar(mean=energy.mean, error=energy.error)

    def facts(self, result: Result) -> list[str]:
        assert result.tuning
        return circuit_facts(result.tuning.levels[-1]) + super().facts(result)
