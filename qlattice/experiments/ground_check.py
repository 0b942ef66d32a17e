"""The shots of a tuned circuit against the ground state, for every kind that prepares one."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from qlattice.analysis.ground_comparison import GroundStateSides, compare_with_ground_state
from qlattice.analysis.reading import Shots
from qlattice.analysis.result import Findings, Level, Scalar, Tuning, Value, scalars
from qlattice.classical.observables import ENERGY, names_in_chains
from qlattice.display import Progress
from qlattice.limits import QUICK_STATE_QUBITS
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.projector.monte_carlo import duration_for, ground_state_monte_carlo
from qlattice.resources import Usage
from qlattice.tuning.assessment import exact_ground_state, ground_rules
from qlattice.tuning.ground_state import DEFAULT_TOLERANCE, takes_a_staircase
from qlattice.tuning.staircases import TALLEST_FOR_ALL
from qlattice.tuning.tuned_circuit import TunedCircuit

_CURE = "raise the tolerance, or use fewer slices or the extended moves"
DEFAULT_SAMPLES = 400_000
LEAST_COLUMNS = 12
"""A miniature with fewer would get another kind of circuit."""
NO_STAIRCASE = "a ground state that is no staircase, as with for_device = true"
"""What rescaling needs, since an echo misjudges how the errors of a staircase spread."""
# Measured, for quantum Monte Carlo: the time for one site of one sample, the samples that tuning
# the guides and settling are worth, and the memory.
_SECONDS_PER_SITE = 3e-7
_SAMPLES_TO_SETTLE = 150_000
_MONTE_CARLO_BYTES = 2e8
# About this share of the columns on which a long circuit is checked lie near an end.
_SHARE_OF_THE_ENDS = 0.15


def monte_carlo_usage(qubits: int, samples: int) -> Usage:
    """A forecast for quantum Monte Carlo."""
    return Usage(_SECONDS_PER_SITE * qubits * (samples + _SAMPLES_TO_SETTLE), _MONTE_CARLO_BYTES)


def gates_per_site(sweeps: int | None) -> float:
    """Roughly, in CZs, of a circuit for the ground state."""
    return 2 + 5 * (2 if sweeps is None else sweeps)


def tuning_advice(h: Hamiltonian, sweeps: int | None, for_device: bool) -> str | None:
    """For a dry run, where no circuit is likely to meet the default tolerance."""
    if h.lattice.slices <= TALLEST_FOR_ALL or not takes_a_staircase(h, sweeps, for_device):
        return None
    return (
        f"With these moves and more than {TALLEST_FOR_ALL} slices, the best circuit usually misses "
        f"the energy by several per cent. The run then gives its result with a warning; {_CURE}."
    )


def tuning_record(tuned: TunedCircuit) -> Tuning:
    """What result.json keeps of the tuning."""
    return Tuning(
        sweeps=tuned.levels[-1].sweeps,
        levels=tuned.levels,
        checked_columns=tuned.checked_columns,
        empty_chance=tuned.empty_chance,
    )


def circuit_facts(level: Level) -> list[str]:
    """Sentences on the circuit that was run."""
    shape = f"has {level.sweeps} {'sweep' if level.sweeps == 1 else 'sweeps'}"
    if level.bond_dimension:
        shape = f"is {level.size}"
    lines = [
        f"The ground state's circuit {shape}. "
        "It was tuned classically, and Monte Carlo and the exact values are classical too."
    ]
    if not level.sweeps and not level.bond_dimension:
        lines.append(
            "With no sweeps the state is a product over slices, so their lengths have no "
            "covariance."
        )
    return lines


def _circuit_values(shots: Shots) -> dict[str, Scalar]:
    """From a noiseless simulation of the run's own circuit, if there was one."""
    ideal = shots.stage_values().get("ideal", {})
    return scalars(
        {
            name: Value(mean=x.mean, error=np.hypot(x.error, x.truncation_error or 0).tolist())
            for name, x in ideal.items()
        }
    )


@dataclass
class GroundCheck:
    """``warnings`` gathers what the user should be told."""

    h: Hamiltonian
    tuned: TunedCircuit
    tolerance: float | None
    samples: int
    seed: int
    warnings: list[str] = field(default_factory=list)

    def findings(self, shots: Shots, progress: Progress) -> Findings:
        """Run Monte Carlo, and judge the shots."""
        h = self.h
        if self.tuned.unmet_tolerance:
            self.warnings.append(f"{self.tuned.shortfall().capitalize()}; {_CURE}.")
        duration = duration_for(self.samples)
        chain = ground_state_monte_carlo(h, seed=self.seed, duration=duration, progress=progress)
        comparable = {ENERGY, *names_in_chains()}
        measured = {name: x for name, x in shots.best_estimates().items() if name in comparable}
        sampled = {name: chain.estimate(name, warn=False) for name in measured}
        is_small = h.lattice.num_qubits <= QUICK_STATE_QUBITS
        sides = GroundStateSides(
            shots=measured,
            effective_shots=shots.kept.effective_shots,
            main_observables=shots.rules.encoding.main_observables,
            monte_carlo=sampled,
            exact=exact_ground_state(h, shots.rules) if is_small else {},
            circuit=_circuit_values(shots),
            tuning_errors=self._scaled_errors(),
        )
        doubts = []
        unsure = [name for name, estimate in sampled.items() if not estimate.converged]
        if unsure:
            self.warnings.append(
                f"Quantum Monte Carlo has not converged in {', '.join(unsure)}; "
                "raise monte_carlo_samples."
            )
        if {ENERGY, *ground_rules(h).observables} & set(unsure):
            doubts.append("quantum Monte Carlo has not converged")
        if shots.has_unknown_truncation:
            doubts.append("the truncation error of the simulation is not known")
        return compare_with_ground_state(sides, self.tolerance or DEFAULT_TOLERANCE, doubts)

    def _scaled_errors(self) -> dict[str, Scalar]:
        """The circuit's errors grow with the columns, but those that come from the ends do not."""
        scale = self.h.lattice.columns / self.tuned.checked_columns
        return {
            name: Scalar(
                mean=scale * found.mean,
                error=np.hypot(scale * found.error, _SHARE_OF_THE_ENDS * (scale - 1) * found.mean),
            )
            for name, found in self.tuned.errors.items()
        }
