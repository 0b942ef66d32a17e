"""Trotter steps from the accuracy of a quench's answer, for its own start state.

On a small lattice the error is measured: the total variation distance over geometries from exact
evolution, at the worst snapshot. Trotter error is local, so on a large one it is estimated from
patches, as the largest error in the forks or the curvature of a column.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

from qlattice.compiler.formulas.product_formula import Layer
from qlattice.compiler.formulas.steps import MAX_STEPS
from qlattice.display import Progress
from qlattice.errors import InputError
from qlattice.geometry.lattice import ForkLattice
from qlattice.limits import MAX_EVOLVED_QUBITS, QUICK_STATE_QUBITS
from qlattice.model.bond_hamiltonian import BondHamiltonian, encoding_for, extra_terms
from qlattice.model.ramps import LinearRamp
from qlattice.tuning.probes import (
    RING_PATCH,
    Amplitudes,
    Errors,
    Formula,
    Probe,
    patch_of,
    translations,
)

DEFAULT_ACCURACY = 0.01
MAX_MEASURED_QUBITS = 22
"""Past ``QUICK_STATE_QUBITS`` and up to here, the error is measured if exact evolution is quick."""
# On one core.
_QUICK_SECONDS = 20
_MOST_PATCHES = 3
# A patch can give too small an error; benchmarks/coverage.py tests these factors.
_COLUMN_MARGIN = 1.5
_DISTANCE_MARGIN = 1.5
# Counterterms cancel errors, and may do so better on a patch than on the lattice.
_IMPROVED_MARGIN = 4 / 3
_USUAL_TRIES = 8
# The improved formula takes about this share of the steps of the plain one.
_IMPROVED_SHARE = 0.85


def can_measure(ramp: LinearRamp, time: float) -> bool:
    """Whether the error is to be measured on the whole lattice."""
    qubits = ramp.start.lattice.num_qubits
    if qubits <= QUICK_STATE_QUBITS:
        return True
    if qubits > MAX_MEASURED_QUBITS:
        return False
    return ramp.seconds_on_one_core(time) <= _QUICK_SECONDS


@dataclass
class StepBracket:
    """Numbers of steps between which the fewest that reach an accuracy must lie."""

    accuracy: float
    order: int
    too_few: int = 0
    enough: int = MAX_STEPS + 1
    guess: int = 1

    @property
    def _next_worth_trying(self) -> int:
        """Past 50 steps, an answer within 2% will do."""
        return self.too_few + 1 + self.too_few // 50

    def is_tight(self) -> bool:
        """Whether no number between the two is worth a try."""
        return self.enough <= self._next_worth_trying

    def record(self, error: float) -> None:
        """Take in the error of ``guess`` steps, and guess again from the power law."""
        if error <= self.accuracy:
            self.enough = self.guess
        else:
            self.too_few = self.guess
        # The law holds only once the error is small.
        most_growth = 2 if error > 0.2 else 10
        growth = min((error / self.accuracy) ** (1 / self.order), most_growth)
        wanted = math.ceil(self.guess * growth)
        self.guess = min(max(wanted, self._next_worth_trying), self.enough - 1)


class Steps(NamedTuple):
    """What was chosen."""

    number: int
    improved: bool


def judged_lattice(ramp: LinearRamp) -> ForkLattice:
    """The patch on which the error is estimated, if it cannot be measured."""
    is_ring = encoding_for(ramp.start).has_fixed_volume
    return RING_PATCH if is_ring else patch_of(ramp.start.lattice)


class TrotterError:
    """The error of a quench's circuits, in the sense of the key ``accuracy``.

    ``starts`` has the start state, and the error is then measured. Or it has states like it on the
    lattice's patch, and the error is estimated.
    """

    def __init__(self, ramp: LinearRamp, starts: list[Amplitudes], formula: Formula) -> None:
        lattice = ramp.start.lattice
        self.formula = formula
        self.is_measured = len(next(iter(starts[0]))) == lattice.num_qubits
        if self.is_measured:
            self._probes = [Probe(ramp, start, formula, by_column=False) for start in starts]
            return
        self._is_ring = encoding_for(ramp.start).has_fixed_volume
        patch = judged_lattice(ramp)
        if any(string.qubits for string in extra_terms(ramp.start)):
            starts = [moved for start in starts for moved in translations(patch, start)]
        self._probes = [
            Probe(part, start, formula, by_column=True)
            for part in ramp.strong_parts(patch, _MOST_PATCHES)
            for start in starts
        ]
        # While the run can still show its distance from exact evolution, that is kept too.
        self._distance_factor = 0.0
        if lattice.num_qubits <= MAX_EVOLVED_QUBITS and not self._is_ring:
            patches = lattice.num_qubits / patch.num_qubits
            self._distance_factor = _DISTANCE_MARGIN * math.sqrt(patches)

    def _size(self, errors: Errors) -> float:
        if self.is_measured:
            return errors.distance
        return max(self._distance_factor * errors.distance, _COLUMN_MARGIN * errors.of_a_column)

    def at(self, steps: int, improved: bool = False) -> float:
        """Of the plain or the improved formula."""
        errors = (probe.errors(probe.layers(steps, improved)) for probe in self._probes)
        margin = _IMPROVED_MARGIN if improved and not self.is_measured else 1.0
        return margin * max(map(self._size, errors))

    def of(self, layers_for: Callable[[Any], list[Layer]]) -> float:
        """Of some other circuit for the last snapshot, where the couplings do not change."""
        errors = []
        for probe in self._probes:
            assert isinstance(probe.h, BondHamiltonian)
            errors.append(probe.errors([(self.formula.snapshots, layers_for(probe.h))]))
        return max(map(self._size, errors))

    def in_words(self, error: float) -> str:
        """What this error means."""
        if self.is_measured:
            return f"a distance of {error:.2g} from exact evolution, over geometries"
        if self._is_ring:
            return f"an error of about {error:.2g} in the chance of a 1 or of a peak at one qubit"
        return f"an error of about {error:.2g} in the forks or the curvature of a column"

    def fewest_steps(self, accuracy: float, progress: Progress) -> int:
        """Of the plain formula. One step fewer, or past 50 steps 2% fewer, would not do."""
        return self.cheapest(accuracy, progress, False).number

    def cheapest(self, accuracy: float, progress: Progress, improved: bool | None) -> Steps:
        """The fewest steps. With ``improved`` None, that formula is taken only if it saves some."""
        tries = count()

        def search(bracket: StepBracket, improved: bool) -> Steps:
            while not bracket.is_tight():
                done = next(tries)
                progress("Choosing the steps", done, max(_USUAL_TRIES, done + 2))
                bracket.record(self.at(bracket.guess, improved))
            return Steps(bracket.enough, improved)

        best = search(StepBracket(accuracy, self.formula.order), bool(improved))
        if improved is None:
            guess = min(round(_IMPROVED_SHARE * best.number), best.number - 1)
            fewer = StepBracket(accuracy, self.formula.order, enough=best.number, guess=guess)
            best = min(best, search(fewer, True))
        progress("Choosing the steps", 1, 1)
        if best.number > MAX_STEPS:
            raise InputError(
                f"the accuracy {accuracy:g} needs over {MAX_STEPS:,} steps; "
                "raise it or the order, or give steps"
            )
        return best
