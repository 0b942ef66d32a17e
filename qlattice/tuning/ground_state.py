"""A short circuit for the ground state: tune one sweep after another, and check each.

A large lattice takes its gates from a small one, and is checked on about 100 of its sites. So the
work stops growing with the columns.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from threadpoolctl import threadpool_limits

from qlattice.analysis.ground_comparison import relative_to
from qlattice.analysis.result import Level, Scalar
from qlattice.arguments import names_bad_arguments
from qlattice.compiler.states.schmidt import MAX_SCHMIDT_QUBITS
from qlattice.display import Progress, no_progress
from qlattice.errors import InputError, check_int, check_real
from qlattice.geometry.lattice import ForkLattice
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.projector.monte_carlo import check_no_sign_problem
from qlattice.shortcuts import TUNING, work_or_estimate
from qlattice.tuning import stand_ins
from qlattice.tuning.ansatz import Angles, Slot, fits_on_a_line
from qlattice.tuning.assessment import Values, circuit_values, ground_values, ground_values_seconds
from qlattice.tuning.cache import cached, is_cached
from qlattice.tuning.optimise import Sharing, copied, grown, is_at_an_end, nudged, optimised
from qlattice.tuning.staircases import Staircases, suits_a_staircase
from qlattice.tuning.tuned_circuit import MAX_EMPTY_CHANCE, TunedCircuit

# Relative to the energy.
DEFAULT_TOLERANCE = 0.005
MAX_SWEEPS = 8
# Tuning takes seconds on the first of these sizes, and minutes on the second.
_QUICK_QUBITS = 12
_TUNED_QUBITS = 18
_CHECKED_QUBITS = 104
# Up to here sweeps are quick to check, so they are tried where a staircase falls short.
_RIVALLED_QUBITS = 24
# Slices of the ring on which the gates for a large lattice are tuned.
_TALLEST = 4
# On fewer columns an open circuit empties a slice too often.
_SHORTEST_OPEN = 12
# Iterations of the optimiser. Polishing gets fewer on more than 12 qubits: its work is the number
# of iterations times the number of amplitudes.
_ROUGH_ITERATIONS = 200
_COPY_ITERATIONS = 66
_START_ITERATIONS = 600
_POLISH_ITERATIONS = 1000
_POLISH_WORK = _POLISH_ITERATIONS << _QUICK_QUBITS
# A sweep on a line has half as many gates again, and settles more slowly.
_MORE_ON_A_LINE = 2
# A sweep that leaves this share of the error was not worth it, and no more are tried.
_STALLED = 0.9


def _own(slot: Slot) -> Hashable:
    return slot.layer, slot.row, slot.column


def _periodic(slot: Slot) -> Hashable:
    return slot.layer, slot.row, slot.column % 2


def _ring(lattice: ForkLattice, qubits: int) -> ForkLattice:
    slices = min(lattice.slices, _TALLEST)
    return ForkLattice(
        slices,
        min(8, max(4, qubits // slices // 2 * 2)),
        "torus" if lattice.topology == "torus" else "cylinder",
    )


def _extra(h: Hamiltonian) -> tuple:
    return getattr(h, "extra_strings", ())


def check_tunable(h: Hamiltonian) -> None:
    """Gates are copied from a small lattice to a large one, which must look the same."""
    check_no_sign_problem(h)
    if h.lattice.num_qubits <= _TUNED_QUBITS:
        return
    strings = [string for string, _ in _extra(h) if string.qubits]
    if strings:
        raise InputError(
            f"on more than {_TUNED_QUBITS} qubits the ground-state circuit cannot take the term "
            f"{strings[-1].in_words(h.lattice)}; use a smaller lattice, "
            "or quantum Monte Carlo alone"
        )
    if np.ndim(h.kappa) and h.lattice.slices > _TALLEST:
        raise InputError(
            f"on more than {_TUNED_QUBITS} qubits and {_TALLEST} slices the ground-state circuit "
            "cannot take a list as kappa; give one number, or use quantum Monte Carlo alone"
        )


def _ground_values(h: Hamiltonian, seed: int, progress: Progress) -> dict[str, Scalar]:
    return cached(Values, (h, _extra(h), seed), lambda: ground_values(h, seed, progress)).values


class _Tuner:
    """Tunes circuits of one family, each from a rough one with one sweep fewer.

    Tuning every circuit on the way to its own minimum takes twice as long, and ends in a worse one.
    """

    def __init__(
        self, h: Hamiltonian, guarded: bool, seed: int, progress: Progress, for_device: bool = False
    ) -> None:
        self.h = h
        self.guarded = guarded
        self.seed = seed
        self.progress = progress
        self._reached = ""
        lattice = h.lattice
        self.for_device = for_device and (guarded or fits_on_a_line(lattice))
        columns = max(8, _CHECKED_QUBITS // lattice.slices)
        columns += (lattice.columns - columns) % 2
        self.checked = replace(lattice, columns=min(lattice.columns, columns))

    def _on(self, lattice: ForkLattice) -> Hamiltonian:
        return self.h.strongest_part(lattice)

    def _key(self, lattice: ForkLattice, *details: object) -> tuple:
        return self._on(lattice), _extra(self.h), self.guarded, self.seed, self.for_device, *details

    def _sharing(self, lattice: ForkLattice) -> Sharing:
        is_even_ring = lattice.topology != "strip" and lattice.columns % 2 == 0
        return _periodic if is_even_ring and not _extra(self.h) else _own

    def _optimised(
        self, lattice: ForkLattice, start: Angles, sharing: Sharing, iterations: int
    ) -> Angles:
        part = f"sweep {start.sweeps}" if start.sweeps else "the start state"

        def tick(share: float) -> None:
            self.progress(f"Tuning {part} on {lattice}{self._reached}", round(100 * share), 100)

        if self.for_device and start.sweeps and not self.guarded:
            iterations *= _MORE_ON_A_LINE
        return optimised(self._on(lattice), start, sharing, iterations, tick)

    def _rough(self, lattice: ForkLattice, sweeps: int) -> Angles:
        """From the circuit with one sweep fewer, or from a smaller ring where that is quicker."""
        sharing = self._sharing(lattice)
        smaller = _ring(lattice, _QUICK_QUBITS)
        is_alike = self.guarded and not _extra(self.h) and smaller.slices == lattice.slices

        def compute() -> Angles:
            if is_alike and smaller.num_qubits < lattice.num_qubits:
                start = copied(lattice, (smaller, self._polished(smaller, sweeps)))
                return self._optimised(lattice, start, sharing, _COPY_ITERATIONS)
            fewer = self._rough(lattice, sweeps - 1) if sweeps else None
            start = grown(fewer, lattice, self.guarded, sweeps, sharing, self.seed, self.for_device)
            return self._optimised(lattice, start, sharing, _ROUGH_ITERATIONS)

        return cached(Angles, self._key(lattice, "rough", sweeps), compute)

    def _polished(self, lattice: ForkLattice, sweeps: int) -> Angles:
        iterations = min(_POLISH_WORK >> lattice.num_qubits, _POLISH_ITERATIONS)

        def compute() -> Angles:
            rough = self._rough(lattice, sweeps)
            return self._optimised(lattice, rough, self._sharing(lattice), iterations)

        return cached(Angles, self._key(lattice, "polished", sweeps), compute)

    def _ends(self, strip: ForkLattice, sweeps: int) -> Angles:
        """The gates at the ends of a short strip, whose middle is copied from a ring."""

        def sharing(slot: Slot) -> Hashable:
            return _own(slot) if is_at_an_end(slot, strip) else None

        def compute() -> Angles:
            ring = _ring(strip, _TUNED_QUBITS)
            start = copied(strip, (ring, self._polished(ring, sweeps)))
            return self._optimised(strip, start, sharing, _COPY_ITERATIONS)

        return cached(Angles, self._key(strip, "ends", sweeps), compute)

    def _unshared_start(self, lattice: ForkLattice) -> Angles:
        """Each site has gates of its own. On a short slice more layers cost no gate."""
        layers = 6 if lattice.columns <= MAX_SCHMIDT_QUBITS else 2

        def compute() -> Angles:
            start = nudged(self._rough(lattice, 0), lattice, layers, self.seed)
            return self._optimised(lattice, start, _own, _START_ITERATIONS)

        return cached(Angles, self._key(lattice, "unshared"), compute)

    def angles(self, lattice: ForkLattice, sweeps: int, is_rough: bool) -> Angles:
        if lattice.num_qubits <= _QUICK_QUBITS and not sweeps:
            return self._unshared_start(lattice)
        if lattice.num_qubits <= _TUNED_QUBITS:
            return self._rough(lattice, sweeps) if is_rough else self._polished(lattice, sweeps)
        ring = _ring(lattice, _TUNED_QUBITS)
        short = ForkLattice(ring.slices, ring.columns - lattice.columns % 2, "strip")
        ends = None
        if lattice.topology == "strip" and 4 <= short.columns <= lattice.columns:
            ends = short, self._ends(short, sweeps)
        return copied(lattice, (ring, self._polished(ring, sweeps)), ends)

    def _values(self, sweeps: int, is_rough: bool) -> Values:
        def compute() -> Values:
            circuit = self.angles(self.checked, sweeps, is_rough).circuit(self.checked)
            return circuit_values(self._on(self.checked), circuit, self.progress)

        return cached(Values, self._key(self.checked, sweeps, is_rough), compute)

    def _empty_chance(self, values: Values) -> float:
        """It falls exponentially with the length of a slice; this takes half that gain."""
        if self.guarded:
            return 0.0
        return values.empty_chance ** (0.5 + self.h.lattice.columns / self.checked.columns / 2)

    def circuits(self, wanted: int | None) -> Iterator[TunedCircuit]:
        """With no sweep, then one, and so on, while a slice is safe from being emptied.

        If only the circuit with ``wanted`` sweeps is of use, those before it are left rough.
        """
        lattice = self.h.lattice
        levels = []
        for sweeps in range(MAX_SWEEPS + 1):
            is_rough = wanted not in (None, sweeps) and lattice.num_qubits <= _TUNED_QUBITS
            values = self._values(sweeps, is_rough)
            if self._empty_chance(values) >= MAX_EMPTY_CHANCE:
                return
            ground = _ground_values(self._on(self.checked), self.seed, self.progress)
            errors = {name: value.less(ground[name]) for name, value in values.values.items()}
            angles = self.angles(lattice, sweeps, is_rough)
            levels.append(
                Level(
                    sweeps=sweeps,
                    two_qubit_gates=angles.circuit(lattice).count_ops().get("cz", 0),
                    energy_error=relative_to(errors["energy"].mean, ground["energy"].mean),
                )
            )
            self._reached = f" (energy error so far {levels[-1].energy_error:.2%})"
            yield TunedCircuit(
                angles=angles,
                levels=list(levels),
                errors=errors,
                checked_columns=self.checked.columns,
                empty_chance=self._empty_chance(values),
            )


def _has_stalled(levels: list[Level]) -> bool:
    errors = [abs(level.energy_error) for level in levels]
    return len(errors) > 2 and errors[-1] > _STALLED * errors[-2]


def _may_be_open(h: Hamiltonian) -> bool:
    is_long = h.lattice.columns >= _SHORTEST_OPEN and h.lattice.num_qubits > _TUNED_QUBITS
    return is_long and any(h.split)


def _with_sweeps(
    h: Hamiltonian, sweeps: int | None, seed: int, progress: Progress, for_device: bool
) -> Iterator[TunedCircuit]:
    """Open circuits where they may fit, and then guarded ones; while sweeps still pay."""
    count = 0
    for guarded in (False, True) if _may_be_open(h) else (True,):
        for tuned in _Tuner(h, guarded, seed, progress, for_device).circuits(sweeps):
            yield tuned
            count += 1
            if sweeps is None and _has_stalled(tuned.levels):
                break
        if sweeps is None and count > 2:
            return


def takes_a_staircase(h: Hamiltonian, sweeps: int | None, for_device: bool) -> bool:
    """Gates that are copied from a small ring fit a pinched ground state badly."""
    is_free = sweeps is None and not for_device and not _extra(h)
    return is_free and h.lattice.num_qubits > _TUNED_QUBITS and suits_a_staircase(h)


def _candidates(
    h: Hamiltonian, sweeps: int | None, seed: int, progress: Progress, for_device: bool
) -> Iterator[TunedCircuit]:
    if takes_a_staircase(h, sweeps, for_device):
        is_sound = False
        for tuned in Staircases(h, _ground_values(h, seed, progress), seed, progress).circuits():
            is_sound = not tuned.has_left_the_sector
            if not is_sound:
                break
            yield tuned
        if is_sound and h.lattice.num_qubits > _RIVALLED_QUBITS:
            return
    yield from _with_sweeps(h, sweeps, seed, progress, for_device)


def tune_ground_state(
    h: Hamiltonian,
    tolerance: float | None,
    sweeps: int | None,
    seed: int,
    progress: Progress,
    for_device: bool = False,
) -> TunedCircuit:
    """If no circuit meets the tolerance, the best one, marked so."""
    check_tunable(h)
    work = partial(_best, h, tolerance or DEFAULT_TOLERANCE, sweeps, seed, progress, for_device)

    def seconds() -> float:
        return 0.0 if is_cached(work) else _tuning_seconds(h, sweeps, for_device)

    return work_or_estimate(TUNING, seconds, work, partial(_stand_in, h, sweeps, for_device))


def _likely_sweeps(h: Hamiltonian, sweeps: int | None) -> int:
    if sweeps is not None:
        return sweeps
    return 1 if h.split[1] else 3


def _tuning_seconds(h: Hamiltonian, sweeps: int | None, for_device: bool) -> float:
    lattice = h.lattice
    if takes_a_staircase(h, sweeps, for_device):
        return ground_values_seconds(lattice.num_qubits) + stand_ins.staircase_seconds(lattice)
    tuned = _ring(lattice, _TUNED_QUBITS) if lattice.num_qubits > _TUNED_QUBITS else lattice
    reference = ground_values_seconds(min(lattice.num_qubits, _CHECKED_QUBITS))
    return reference + stand_ins.sweeps_seconds(tuned.num_qubits, _likely_sweeps(h, sweeps))


def _stand_in(h: Hamiltonian, sweeps: int | None, for_device: bool) -> TunedCircuit:
    if takes_a_staircase(h, sweeps, for_device):
        return stand_ins.untuned_staircase(h.lattice)
    guarded = not (_may_be_open(h) and h.split[1])
    for_device = for_device and (guarded or fits_on_a_line(h.lattice))
    return stand_ins.untuned_sweeps(h.lattice, _likely_sweeps(h, sweeps), guarded, for_device)


def _best(
    h: Hamiltonian, goal: float, sweeps: int | None, seed: int, progress: Progress, for_device: bool
) -> TunedCircuit:
    tried = []
    with threadpool_limits(1, "blas"):
        for tuned in _candidates(h, sweeps, seed, progress, for_device):
            if tuned.meets(goal) if sweeps is None else tuned.levels[-1].sweeps == sweeps:
                return tuned
            tried.append(tuned)
    best = min(tried, key=lambda tuned: abs(tuned.levels[-1].energy_error))
    return best.model_copy(update={"unmet_tolerance": goal})


@names_bad_arguments
def ground_state_circuit(
    h: Hamiltonian,
    *,
    tolerance: float | None = None,
    sweeps: int | None = None,
    for_device: bool = False,
    seed: int = 1,
    progress: Progress = no_progress,
) -> QuantumCircuit:
    """Prepare the ground state from |0…0⟩, with a chance below 1e-6 of an empty slice.

    The gates are tuned classically, and kept in the user's cache folder.

    Args:
        h: A Hamiltonian with no sign problem.
        tolerance: The relative error allowed in the energy; 0.005 by default. The circuit with the
            fewest sweeps that meets it is returned, or for a large pinched state a staircase.
        sweeps: In place of ``tolerance``, from 0 to 8. With 0, the state is a product over slices.
        for_device: Put the gates in an order that is cheap on a device's few couplers. A sweep
            then has more gates; see docs/ground-state.md.
        seed: Of the angles from which the tuning starts.
        progress: Called with the name of a task, the work done, and the work in all.

    Returns:
        The circuit, with no ancillas and no measurement.

    Raises:
        InputError: If no circuit meets the tolerance. The message says how near the best came.

    >>> from qlattice import ActionHamiltonian
    >>> h = ActionHamiltonian(ForkLattice(2, 2), kappa=-0.5)
    >>> ground_state_circuit(h, sweeps=0).num_qubits
    4
    """
    if tolerance is not None and sweeps is not None:
        raise InputError("both tolerance and sweeps are given; keep one")
    if tolerance is not None and not 0 < check_real("tolerance", tolerance) < 1:
        raise InputError(f"tolerance is {tolerance}; give a number between 0 and 1")
    sweeps = None if sweeps is None else check_int("sweeps", sweeps, 0, MAX_SWEEPS)
    seed = check_int("seed", seed, least=0)
    tuned = tune_ground_state(h, tolerance, sweeps, seed, progress, for_device)
    if tuned.unmet_tolerance:
        raise InputError(f"{tuned.shortfall()}; raise the tolerance, or give sweeps")
    return tuned.circuit(h.lattice)
