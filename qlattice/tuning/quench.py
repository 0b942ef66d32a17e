"""Tuned formulas for the snapshots of a quench: the fewest half steps that reach an accuracy.

The angles are fitted on a narrow lattice and to other states. The error is then found as it is for
a plain formula, so a poor fit costs gates and never accuracy.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlattice.display import Progress, no_progress
from qlattice.errors import InputError
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.shots import classify_all_arrays
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.ramps import LinearRamp
from qlattice.records import Record
from qlattice.tuning.accuracy import TrotterError
from qlattice.tuning.cache import cached
from qlattice.tuning.formula_fit import FormulaFit, examples_like
from qlattice.tuning.probes import Amplitudes, Formula, patch_of
from qlattice.tuning.tuned_circuit import TunedCircuit
from qlattice.tuning.tuned_formula import TunedFormula

# The time of a fit grows with the steps, and doubles with each qubit.
MAX_TUNED_STEPS = 30
_MOST_QUBITS = 16
# Tuning saves about this share of the steps.
USUAL_SAVING = 0.3
# An error that is estimated on the patch that was fitted comes out too low.
_PATCH_MARGIN = 1.5
_USUAL_FITS = 2.5
# Measured, for each half step and each amplitude.
_FIT_SECONDS = 1e-4
Starts = list[Amplitudes]


class TunedSnapshot(Record):
    formula: TunedFormula
    error: float
    """In the sense of the key ``accuracy``."""


class TunedQuench(Record):
    """All that was tuned for a quench."""

    snapshots: list[TunedSnapshot] = []
    start: TunedCircuit | None = None


def tuning_lattice(lattice: ForkLattice) -> ForkLattice:
    """The lattice itself if it is small, or one with the same layers and fewer columns."""
    if lattice.columns == 1:
        raise InputError("one column has no bond to tune; add columns, or remove tune")
    if lattice.num_qubits <= _MOST_QUBITS:
        return lattice
    patch = patch_of(lattice)
    if patch.slices < lattice.slices or (lattice.topology != "strip" and lattice.columns % 2):
        raise InputError(
            f"past {_MOST_QUBITS} qubits, tune needs at most {patch.slices} slices, and a strip "
            "or an even number of columns; change the lattice, or remove tune"
        )
    return patch


def fitting_seconds(lattice: ForkLattice, half_steps: list[int], are_given: bool) -> float:
    """A forecast, for snapshots with so many half steps each."""
    fits = 1 if are_given else _USUAL_FITS
    return fits * sum(half_steps) * _FIT_SECONDS * 2 ** tuning_lattice(lattice).num_qubits


@dataclass
class SnapshotTuner:
    h: Hamiltonian
    time: float
    starts: Starts
    """As ``TrotterError`` takes them."""
    narrow_starts: Starts
    """On the tuning lattice."""
    progress: Progress = no_progress

    @cached_property
    def errors(self) -> TrotterError:
        return TrotterError(LinearRamp(self.h), self.starts, Formula(self.time, 2, 1))

    @cached_property
    def _fit(self) -> FormulaFit:
        lattice = tuning_lattice(self.h.lattice)
        h = self.h.strongest_part(lattice)
        # The columns of a large lattice are judged too, so there the places of the forks count.
        classes = (
            classify_all_arrays(lattice)[0]
            if self.errors.is_measured
            else np.arange(2**lattice.num_qubits)
        )
        return FormulaFit(h, self.time, examples_like(lattice, self.narrow_starts), classes)

    def _judged(self, formula: TunedFormula, margin: float = 1.0) -> TunedSnapshot:
        return TunedSnapshot(formula=formula, error=margin * self.errors.of(formula.layers))

    def _plain(self, half_steps: int) -> TunedSnapshot:
        return self._judged(TunedFormula.plain(self.h, self.time, half_steps))

    def with_half_steps(self, half_steps: int) -> TunedSnapshot:
        return cached(
            TunedSnapshot, self._key("half_steps", half_steps), lambda: self._tuned(half_steps)
        )

    def with_accuracy(self, accuracy: float) -> TunedSnapshot:
        key = self._key("accuracy", accuracy)
        return cached(TunedSnapshot, key, lambda: self._shortest(accuracy))

    def _key(self, *goal: object) -> tuple:
        return self.h, self.time, self.starts, self.narrow_starts, *goal

    def _tuned(self, half_steps: int) -> TunedSnapshot:
        task = f"Tuning {half_steps / 2:g} steps to time {self.time:g}"
        fitted = self._fit.fitted(
            half_steps, lambda share: self.progress(task, int(99 * share), 100)
        )
        self.progress(task, 100, 100)
        margin = 1.0 if self.errors.is_measured else _PATCH_MARGIN
        return min(self._plain(half_steps), self._judged(fitted, margin), key=lambda x: x.error)

    def _shortest(self, accuracy: float) -> TunedSnapshot:
        steps = self.errors.fewest_steps(accuracy, self.progress)
        if steps > MAX_TUNED_STEPS:
            raise InputError(
                f"this accuracy needs {steps} plain steps, and at most {MAX_TUNED_STEPS} can be "
                "tuned; raise accuracy, shorten the time, or remove tune"
            )
        best = self._plain(2 * steps)
        too_few = 0
        guess = round((1 - USUAL_SAVING) * 2 * steps)
        while best.formula.half_steps - too_few > 1:
            half_steps = min(max(guess, too_few + 1), best.formula.half_steps - 1)
            found = self.with_half_steps(half_steps)
            if found.error <= accuracy:
                best = found
            else:
                too_few = half_steps
            guess = math.ceil(half_steps * math.sqrt(found.error / accuracy))
        return best
