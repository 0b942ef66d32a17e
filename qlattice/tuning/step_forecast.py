"""For a dry run: how long the choice of steps takes, and what it is likely to give."""

from __future__ import annotations

import math
from dataclasses import replace

from qlattice.compiler.formulas.product_formula import BONDS_PER_STEP
from qlattice.compiler.formulas.steps import MAX_STEPS, PROBE_QUBITS
from qlattice.display import no_progress
from qlattice.errors import InputError
from qlattice.model.ramps import LinearRamp
from qlattice.tuning.accuracy import (
    DEFAULT_ACCURACY,
    Steps,
    TrotterError,
    can_measure,
    judged_lattice,
)
from qlattice.tuning.probes import Amplitudes, Formula

# The steps for the default accuracy, to the time 1 over the largest amplitude.
_USUAL_STEPS = 4
# A tolerance takes as many on this many sites.
_SITES_OF_THE_USUAL = 2
_SHORT_PHASE = 2.0
# As a multiple of the work of the last try.
_USUAL_TRIES = 3
_TRIES_FROM_A_GOOD_GUESS = 2
_PASSES_FOR_A_NORM = 30
_USUAL_PROBES = 3
# Measured on one core: for listing the layers of a step, for building one bond of a circuit, and
# for each amplitude that it acts on.
_STEP_SECONDS = 1e-4
_BOND_SECONDS = 3e-5
_AMPLITUDE_SECONDS = 2e-9
_DECODING_SECONDS = 1e-6


def _phase(ramp: LinearRamp, time: float) -> float:
    return time * ramp.strongest.terms.largest_amplitude


def _growth(time_factor: float, error_factor: float, order: int) -> float:
    """Of the steps, if the error is the time multiplied by a power of the step's length."""
    return time_factor * (time_factor / error_factor) ** (1 / order)


def _usual_steps(ramp: LinearRamp, formula: Formula, accuracy: float) -> int:
    """From the size of the couplings alone."""
    growth = _growth(_phase(ramp, formula.time), accuracy / DEFAULT_ACCURACY, formula.order)
    return min(MAX_STEPS, max(1, math.ceil(_USUAL_STEPS * growth)))


def _try_seconds(qubits: int, formula: Formula, steps: int) -> float:
    """For finding the error of so many steps, on a lattice of this size."""
    bonds = qubits * steps * BONDS_PER_STEP[formula.order]
    # Each snapshot lists all its steps, and ends in a shorter one of its own.
    listed = steps * (formula.snapshots - 1) / 2
    built = bonds * (1 + (formula.snapshots - 1) / steps)
    applied = bonds * (1 + formula.snapshots / steps)
    return listed * _STEP_SECONDS + built * _BOND_SECONDS + applied * _AMPLITUDE_SECONDS * 2**qubits


def likely_steps(
    ramp: LinearRamp,
    starts: list[Amplitudes],
    formula: Formula,
    accuracy: float,
    improved: bool | None,
) -> Steps:
    """Scaled up from a short time and a coarse accuracy, for one of these starts."""
    time = formula.time / max(1, _phase(ramp, formula.time) / _SHORT_PHASE)
    coarse = max(accuracy, DEFAULT_ACCURACY)
    errors = TrotterError(ramp, starts[-1:], replace(formula, time=time, snapshots=1))
    growth = _growth(formula.time / time, accuracy / coarse, formula.order)
    found = errors.cheapest(coarse, no_progress, improved)
    return Steps(_checked(found.number * growth), found.improved)


def accuracy_seconds(
    ramp: LinearRamp, formula: Formula, accuracy: float, given_steps: int | None, formulas: int
) -> float:
    """For a search among so many ``formulas``. Steps that were given are tried once."""
    probe = ramp
    probes = 1
    if not can_measure(ramp, formula.time):
        (probe,) = ramp.strong_parts(judged_lattice(ramp), 1)
        probes = _USUAL_PROBES
    qubits = probe.strongest.lattice.num_qubits
    tries = _USUAL_TRIES + _TRIES_FROM_A_GOOD_GUESS * (formulas - 1)
    steps = given_steps or tries * _usual_steps(ramp, formula, accuracy)
    decoding = _DECODING_SECONDS * 2**qubits
    exact = probe.seconds_on_one_core(formula.time)
    return probes * (decoding + exact + _try_seconds(qubits, formula, steps))


def _steps_for_a_tolerance(ramp: LinearRamp, formula: Formula, tolerance: float) -> float:
    """The error in the operator grows with the number of sites."""
    allowed = tolerance * _SITES_OF_THE_USUAL / ramp.start.lattice.num_qubits
    phase = _phase(ramp, formula.time)
    return _USUAL_STEPS * _growth(phase, allowed / DEFAULT_ACCURACY, formula.order)


def steps_for_a_tolerance(ramp: LinearRamp, formula: Formula, tolerance: float) -> int:
    """From the size of the couplings and of the lattice alone."""
    return _checked(_steps_for_a_tolerance(ramp, formula, tolerance))


def tolerance_seconds(ramp: LinearRamp, formula: Formula, tolerance: float) -> float:
    """Each try finds a norm, by applying the steps and their inverse many times."""
    steps = min(MAX_STEPS, math.ceil(_steps_for_a_tolerance(ramp, formula, tolerance)))
    qubits = min(ramp.start.lattice.num_qubits, PROBE_QUBITS)
    return _PASSES_FOR_A_NORM * _try_seconds(qubits, replace(formula, snapshots=1), steps)


def _steps_for_a_ramp(ramp: LinearRamp, formula: Formula, tolerance: float) -> float:
    """A slow ramp follows one state, whose error does not add up over the time."""
    growth = _growth(1, tolerance / DEFAULT_ACCURACY, formula.order)
    return _USUAL_STEPS * _phase(ramp, formula.time) * growth


def steps_for_a_ramp(ramp: LinearRamp, formula: Formula, tolerance: float) -> int:
    """For the ramp of the kind "equilibrium"."""
    return _checked(_steps_for_a_ramp(ramp, formula, tolerance))


def ramp_seconds(ramp: LinearRamp, formula: Formula, tolerance: float) -> float:
    """Each try runs the steps, and then twice as many."""
    steps = min(MAX_STEPS, math.ceil(_steps_for_a_ramp(ramp, formula, tolerance)))
    qubits = min(ramp.start.lattice.num_qubits, PROBE_QUBITS)
    return _try_seconds(qubits, formula, 3 * _USUAL_TRIES * steps)


def _checked(steps: float) -> int:
    """Refuse an estimate that is far past the limit; one that is near it may yet pass."""
    if steps > 3 * MAX_STEPS:
        raise InputError(
            f"by an estimate this needs about {steps:,.0f} steps, and at most {MAX_STEPS:,} are "
            "chosen; allow a larger error, raise the order, shorten the time, or give steps"
        )
    return min(MAX_STEPS, max(1, math.ceil(steps)))
