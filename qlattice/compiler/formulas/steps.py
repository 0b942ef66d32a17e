"""Choose the number of Trotter steps, by measuring the error of the product formula."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import expm_multiply

from qlattice.arguments import names_bad_arguments
from qlattice.compiler.formulas.product_formula import (
    apply_layers,
    check_formula,
    hamiltonian_at,
    trotter_layers,
)
from qlattice.errors import InputError, check_real
from qlattice.geometry.lattice import ForkLattice
from qlattice.model.bond_hamiltonian import BondHamiltonian, Ramp, encoding_for, strongest_patch
from qlattice.model.sector import check_phase

MAX_STEPS = 5000
"""The most that are chosen from a tolerance or an accuracy."""
# The operator norm is measured on at most this many, where it takes about a second.
PROBE_QUBITS = 12
# Below this error, it falls as steps^(−order).
_POWER_LAW_HOLDS = 0.3
# Aiming a little high spares a last try that would just fail.
_OVERSHOOT = 1.01
# The power iteration stops once it gains less than this factor. It approaches the norm from below,
# so its result is raised by the margin.
_LEAST_GAIN = 1.002
_MOST_ITERATIONS = 50
_MARGIN = 1.1


@names_bad_arguments
def trotter_steps(
    hamiltonian: BondHamiltonian | Ramp, time: float, tolerance: float, order: int = 2
) -> int:
    """Steps enough to keep the product formula within ``tolerance`` of the exact evolution.

    The error is measured, not bounded: the operator norm, or on a ramp the error in the state that
    starts with one fork on each slice, spread evenly, or on a ring a random state. Above 12 qubits
    it is measured on a smaller lattice and scaled by the number of sites, which makes it an
    estimate.

    Args:
        hamiltonian: A Hamiltonian; or for couplings that change, a function from the elapsed
            fraction of the time to one.
        time: In inverse units of the amplitudes, with ħ = 1.
        tolerance: From 1e-8 to below 1.
        order: 1, 2 or 4.

    Returns:
        The number of steps.

    Raises:
        InputError: If over 5,000 are needed.
    """
    if not 1e-8 <= check_real("tolerance", tolerance) < 1:
        raise InputError(f"tolerance is {tolerance}; give a number from 1e-8 to below 1")
    lattice = probe = hamiltonian_at(hamiltonian, 0).lattice
    check_formula(lattice, 1, order)
    check_phase(hamiltonian_at(hamiltonian, 1), check_real("time", time))
    if lattice.num_qubits > PROBE_QUBITS:
        slices = min(lattice.slices, max(3, PROBE_QUBITS // lattice.columns))
        probe = ForkLattice(slices, PROBE_QUBITS // slices, lattice.topology)
    if isinstance(hamiltonian, BondHamiltonian):
        error_at = _operator_error(
            strongest_patch(hamiltonian, probe, hamiltonian), check_real("time", time), order
        )
    else:
        error_at = _ramp_error(
            lambda s: strongest_patch(hamiltonian(s), probe, hamiltonian(1)),
            check_real("time", time),
            order,
        )
    steps = 1
    allowed = tolerance * probe.num_qubits / lattice.num_qubits
    error = error_at(steps)
    while error > allowed:
        if error < _POWER_LAW_HOLDS:
            growth = (error / allowed) ** (1 / order)
        else:
            growth = min(2, (error / allowed) ** 0.25)
        steps = max(steps + 1, math.ceil(steps * growth * _OVERSHOOT))
        if steps > MAX_STEPS:
            raise InputError(
                f"tolerance {tolerance} needs over {MAX_STEPS:,} steps; raise it or the order, "
                "or give steps"
            )
        error = error_at(steps)
    return steps


def _operator_error(h: BondHamiltonian, time: float, order: int) -> Callable[[int], float]:
    exponent = -1j * time * h.to_sparse_pauli_op().to_matrix(sparse=True)

    def error_at(steps: int) -> float:
        layers = trotter_layers(h, time, steps, order)
        undo = [layer.inverse() for layer in layers[::-1]]
        # Power iteration on D†D, where D is the difference of the two evolutions.
        vector = np.random.default_rng(0).normal(size=exponent.shape[0]) + 0j
        norm = 0.0
        for _ in range(_MOST_ITERATIONS):
            vector = vector / np.linalg.norm(vector)
            image = apply_layers(layers, vector) - expm_multiply(exponent, vector)
            previous = norm
            norm = float(np.linalg.norm(image))
            if norm < 1e-12 or norm > 1 or norm < _LEAST_GAIN * previous:
                break
            vector = apply_layers(undo, image) - expm_multiply(-exponent, image)
        return _MARGIN * norm

    return error_at


def _ramp_error(ramp: Ramp, time: float, order: int) -> Callable[[int], float]:
    start = one_fork_per_slice(ramp(0).lattice)
    encoding = encoding_for(ramp(0))
    if encoding.has_fixed_volume:
        # No one state of a ring is typical, so all its words enter, with random phases.
        is_word = np.bitwise_count(np.arange(len(start))) == encoding.max_forks
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(start)))
        start = is_word * phases / np.sqrt(is_word.sum())

    def error_at(steps: int) -> float:
        # Halving the steps removes all but 2^-order of the error, which gives its size.
        coarse, fine = (
            apply_layers(trotter_layers(ramp, time, n, order), start) for n in (steps, 2 * steps)
        )
        return float(np.linalg.norm(coarse - fine)) / (1 - 0.5**order)

    return error_at


def one_fork_per_slice(lattice: ForkLattice) -> np.ndarray:
    """The full state vector of one W state on each slice."""
    states = np.arange(2**lattice.num_qubits)
    state = np.ones(2**lattice.num_qubits, complex)
    for row in range(lattice.slices):
        state *= (
            np.bitwise_count(
                states & sum(1 << lattice.qubit(row, m) for m in range(lattice.columns))
            )
            == 1
        )
    return state / np.linalg.norm(state)
