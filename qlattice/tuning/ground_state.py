"""A short circuit for the ground state: tune one sweep after another, and check each.

A large lattice takes its gates from a small one, and is checked on about 100 of its sites. So the
work stops growing with the columns.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from threadpoolctl import threadpool_limits

from qlattice.analysis.result import Scalar
from qlattice.arguments import names_bad_arguments
from qlattice.compiler.states.schmidt import MAX_SCHMIDT_QUBITS
from qlattice.display import Progress, no_progress
from qlattice.errors import InputError, check_int, check_real
from qlattice.geometry.lattice import ForkLattice
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.projector.monte_carlo import check_no_sign_problem
from qlattice.records import Record
from qlattice.tuning.ansatz import Angles, Slot
from qlattice.tuning.assessment import Values, circuit_values, ground_values
from qlattice.tuning.cache import cached
from qlattice.tuning.optimise import Sharing, copied, grown, is_at_an_end, nudged, optimised

DEFAULT_TOLERANCE, MAX_SWEEPS, MAX_EMPTY_CHANCE = 0.005, 8, 1e-6
_QUICK_QUBITS, _TUNED_QUBITS, _CHECKED_QUBITS, _TALLEST = 12, 18, 104, 4
_SHORTEST_OPEN = 12
# A sweep that leaves this share of the error was not worth it, and no more are tried.
_STALLED = 0.9


class Level(Record):
    sweeps: int
    two_qubit_gates: int
    energy_error: float
    """Relative to the ground-state energy."""


class TunedCircuit(Record):
    angles: Angles
    levels: list[Level]
    """This circuit, last, and those with fewer sweeps."""
    errors: dict[str, Scalar]
    """Each observable less its ground-state value, on the lattice that was checked."""
    checked_columns: int
    empty_chance: float
    unmet_tolerance: float | None = None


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
    if strings := [string for string, _ in _extra(h) if string.qubits]:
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


class _Tuner:
    def __init__(self, h: Hamiltonian, guarded: bool, seed: int, progress: Progress) -> None:
        self.h, self.guarded, self.seed, self.progress = h, guarded, seed, progress
        lattice = h.lattice
        columns = max(8, _CHECKED_QUBITS // lattice.slices)
        self.checked = replace(
            lattice, columns=min(lattice.columns, columns + (lattice.columns - columns) % 2)
        )

    def _on(self, lattice: ForkLattice) -> Hamiltonian:
        return self.h.strongest_part(lattice)

    def _tuned(self, lattice: ForkLattice, sweeps: int, ends_only: bool = False) -> Angles:
        """From the circuit with one sweep fewer, or from a smaller ring where that is quicker."""
        is_plain = not _extra(self.h)
        is_ring = lattice.topology != "strip" and lattice.columns % 2 == 0 and is_plain
        sharing: Sharing = _periodic if is_ring else _own
        smaller = _ring(lattice, _TUNED_QUBITS if ends_only else _QUICK_QUBITS)

        def compute() -> Angles:
            iterations = int(np.clip(5e6 / 2**lattice.num_qubits, 200, 1200))
            if ends_only or (
                self.guarded
                and is_plain
                and smaller.num_qubits < lattice.num_qubits
                and smaller.slices == lattice.slices
            ):
                start, iterations = (
                    copied(lattice, (smaller, self._tuned(smaller, sweeps))),
                    iterations // 3,
                )
            else:
                fewer = self._tuned(lattice, sweeps - 1) if sweeps else None
                start = grown(fewer, lattice, self.guarded, sweeps, sharing, self.seed)
            task = f"Tuning {f'sweep {sweeps}' if sweeps else 'the start state'} on {lattice}"
            free = (
                (lambda slot: _own(slot) if is_at_an_end(slot, lattice) else None)
                if ends_only
                else sharing
            )
            return optimised(
                self._on(lattice),
                start,
                free,
                iterations,
                lambda share: self.progress(task, round(100 * share), 100),
            )

        return cached(
            Angles,
            (self._on(lattice), _extra(self.h), self.guarded, sweeps, ends_only, self.seed),
            compute,
        )

    def _unshared_start(self, lattice: ForkLattice) -> Angles:
        """Each site has gates of its own. On a short slice more layers cost no gate."""
        h, layers = self._on(lattice), 6 if lattice.columns <= MAX_SCHMIDT_QUBITS else 2
        start = nudged(self._tuned(lattice, 0), lattice, layers, self.seed)
        return cached(
            Angles,
            (h, _extra(h), self.seed),
            lambda: optimised(h, start, _own, 600, lambda share: None),
        )

    def angles(self, lattice: ForkLattice, sweeps: int) -> Angles:
        if lattice.num_qubits <= _QUICK_QUBITS and not sweeps:
            return self._unshared_start(lattice)
        if lattice.num_qubits <= _TUNED_QUBITS:
            return self._tuned(lattice, sweeps)
        ring, ends = _ring(lattice, _TUNED_QUBITS), None
        short = ForkLattice(ring.slices, ring.columns - lattice.columns % 2, "strip")
        if lattice.topology == "strip" and 4 <= short.columns <= lattice.columns:
            ends = short, self._tuned(short, sweeps, ends_only=True)
        return copied(lattice, (ring, self._tuned(ring, sweeps)), ends)

    def values(self, sweeps: int) -> Values:
        h = self._on(self.checked)
        return cached(
            Values,
            (h, _extra(h), self.guarded, sweeps, self.seed),
            lambda: circuit_values(
                h, self.angles(self.checked, sweeps).circuit(self.checked), self.progress
            ),
        )

    def empty_chance(self, sweeps: int) -> float:
        """It falls exponentially with the length of a slice; this takes half that gain."""
        return (
            0.0
            if self.guarded
            else self.values(sweeps).empty_chance
            ** (0.5 + self.h.lattice.columns / self.checked.columns / 2)
        )

    def circuits(self) -> Iterator[TunedCircuit]:
        """With no sweep, then one, and so on, while a slice is safe from being emptied."""
        lattice, h, levels = self.h.lattice, self._on(self.checked), list[Level]()
        for sweeps in range(MAX_SWEEPS + 1):
            if self.empty_chance(sweeps) >= MAX_EMPTY_CHANCE:
                return
            ground = cached(
                Values,
                (h, _extra(h), self.seed),
                lambda: ground_values(h, self.seed, self.progress),
            ).values
            errors = {
                name: Scalar(
                    mean=x.mean - ground[name].mean,
                    error=float(np.hypot(x.error, ground[name].error)),
                )
                for name, x in self.values(sweeps).values.items()
            }
            angles = self.angles(lattice, sweeps)
            levels.append(
                Level(
                    sweeps=sweeps,
                    two_qubit_gates=angles.circuit(lattice).count_ops().get("cz", 0),
                    energy_error=errors["energy"].mean / max(abs(ground["energy"].mean), 1e-9),
                )
            )
            yield TunedCircuit(
                angles=angles,
                levels=list(levels),
                errors=errors,
                checked_columns=self.checked.columns,
                empty_chance=self.empty_chance(sweeps),
            )


def tune_ground_state(
    h: Hamiltonian, tolerance: float | None, sweeps: int | None, seed: int, progress: Progress
) -> TunedCircuit:
    """If no circuit meets the tolerance, the best one, marked so."""
    check_tunable(h)
    goal, tried = tolerance or DEFAULT_TOLERANCE, list[TunedCircuit]()
    may_be_open = (
        h.lattice.columns >= _SHORTEST_OPEN
        and h.lattice.num_qubits > _TUNED_QUBITS
        and any(h.split)
    )
    with threadpool_limits(1, "blas"):
        for guarded in [False] * may_be_open + [True]:
            for tuned in _Tuner(h, guarded, seed, progress).circuits():
                *fewer, level = tuned.levels
                energy = tuned.errors["energy"]
                doubt = 2 * energy.error * abs(level.energy_error / (energy.mean or np.inf))
                if level.sweeps == sweeps or (
                    sweeps is None and level.energy_error + doubt <= goal
                ):
                    return tuned
                tried.append(tuned)
                if (
                    sweeps is None
                    and len(fewer) > 1
                    and level.energy_error > _STALLED * fewer[-1].energy_error
                ):
                    break
            if sweeps is None and len(tried) > 2:
                break
    best = min(tried, key=lambda tuned: tuned.levels[-1].energy_error)
    return best.model_copy(update={"unmet_tolerance": goal})


def shortfall(tuned: TunedCircuit) -> str:
    level = tuned.levels[-1]
    return (
        f"no circuit was found within the tolerance {tuned.unmet_tolerance:g}; "
        f"the best has an energy error of {level.energy_error:.2g}, with sweeps = {level.sweeps}"
    )


@names_bad_arguments
def ground_state_circuit(
    h: Hamiltonian,
    *,
    tolerance: float | None = None,
    sweeps: int | None = None,
    seed: int = 1,
    progress: Progress = no_progress,
) -> QuantumCircuit:
    """Prepare the ground state from |0…0⟩, with a chance below 1e-6 of an empty slice.

    The gates are tuned classically, and kept in the user's cache folder.

    Args:
        tolerance: The relative error in the energy; 0.005 by default. The circuit with the fewest
            sweeps that meets it is returned, and if none does, an ``InputError`` says how near.
        sweeps: In place of ``tolerance``. With 0, the state is a product over slices.
    """
    if tolerance is not None and sweeps is not None:
        raise InputError("both tolerance and sweeps are given; keep one")
    if tolerance is not None and not 0 < check_real("tolerance", tolerance) < 1:
        raise InputError(f"tolerance is {tolerance}; give a number between 0 and 1")
    sweeps = None if sweeps is None else check_int("sweeps", sweeps, 0, MAX_SWEEPS)
    tuned = tune_ground_state(h, tolerance, sweeps, check_int("seed", seed, least=0), progress)
    if tuned.unmet_tolerance:
        raise InputError(f"{shortfall(tuned)}; raise the tolerance, or give sweeps")
    return tuned.angles.circuit(h.lattice)
