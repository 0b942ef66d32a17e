"""The ground state: energy against gates, and the cost of quantum Monte Carlo.

    python benchmarks/ground_state.py [circuits] [strip] [monte_carlo]

Gates are CZs between any two qubits. Tuning starts from an empty cache.
"""

import os
import sys
import tempfile
import warnings
from dataclasses import replace
from itertools import pairwise

import numba
import numpy as np
from common import EXTENDED, in_fresh_process, print_header, print_machine, print_row, timed
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import Statevector
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import qlattice as ql
from qlattice.classical.statistics import estimate_series
from qlattice.compiler.formulas.product_formula import apply_layers, trotter_layers
from qlattice.compiler.formulas.steps import one_fork_per_slice
from qlattice.display import no_progress
from qlattice.model.bonds import lattice_bonds
from qlattice.threads import thread_count, thread_pool
from qlattice.tuning.ground_state import tune_ground_state

SMALL = ql.ForkLattice(3, 4)
MOVES = {
    "the paper's moves": ql.ActionHamiltonian(SMALL, -0.5),
    "extended moves": ql.ActionHamiltonian(SMALL, -0.25, **EXTENDED),
}
STRIP = replace(MOVES["extended moves"], lattice=ql.ForkLattice(3, 34, "strip"))
DMRG_ENERGY, DMRG_FORKS = -102.83555, 55.2763


def gates(circuit):
    return ql.compile_circuit(circuit).count_ops()["cz"]


class Judge:
    """Energies among the arrays that the moves reach. Any other array is given the energy 0."""

    def __init__(self, h):
        self.sector = h.sector()
        self.matrix, (levels, vectors) = self.sector.matrix(), self.sector.lowest_levels(1)
        self.ground, self.vector = levels[0], vectors[:, 0]

    def image(self, state):
        found = np.zeros_like(state)
        found[self.sector.states] = self.matrix @ state[self.sector.states]
        return found

    def error(self, state):
        return 1 - np.vdot(state, self.image(state)).real / self.ground


def ramp(h, depth, power):
    """κ rises from far below, where the ground state is one W state on each slice."""
    return lambda s: replace(
        h,
        kappa=h.kappa - depth * (1 - s) ** power,
        split=[x * min(1, 4 * s) for x in h.split],
    )


def best_ramps(h, judge):
    """For each number of steps, the best time and shape. It ends once it is within 1%."""
    start = one_fork_per_slice(SMALL)
    guess = np.log([0.25, 1.5, 2.0])
    for steps in (2, 4, 6, 8, 12, 16, 20, 24, 28, 32, 40, 48):

        def error(logs, steps=steps):
            step, *shape = np.exp(logs)
            layers = trotter_layers(ramp(h, *shape), step * steps, steps, 2)
            return judge.error(apply_layers(layers, start))

        simplex = guess + 0.3 * np.eye(4, 3)
        options = {"maxfev": 50, "initial_simplex": simplex}
        best = minimize(error, guess, method="Nelder-Mead", options=options)
        step, *shape = np.exp(guess := best.x)
        evolution = ql.trotter_circuit(ramp(h, *shape), step * steps, steps)
        yield steps, gates(ql.w_states_circuit(SMALL).compose(evolution)), best.fun
        if best.fun <= 0.01:
            return


@numba.njit(fastmath=True)
def turn(state, other, qubit, angle):
    """RY on both vectors. Returns the derivative of ⟨other|state⟩ by the angle, from before."""
    bit, cosine, sine, slope = 1 << qubit, np.cos(angle / 2), np.sin(angle / 2), 0.0
    for base in range(0, len(state), 2 * bit):
        for i in range(base, base + bit):
            x, y, u, v = state[i], state[i + bit], other[i], other[i + bit]
            slope += (v * x - u * y) / 2
            state[i], state[i + bit] = cosine * x - sine * y, sine * x + cosine * y
            other[i], other[i + bit] = cosine * u - sine * v, sine * u + cosine * v
    return slope


def tuned_real_amplitudes(judge, pairs, reps, seconds):
    """L-BFGS with exact gradients, from new starts until the time that ours took is spent."""
    count, states = SMALL.num_qubits, np.arange(2**SMALL.num_qubits)
    for control, target in pairs:
        states = states ^ (states >> control & 1) << target
    back = np.argsort(states)

    def energy(angles):
        angles, state, unused = angles.reshape(-1, count), np.eye(1, len(states))[0], 0.0 * states
        for layer, row in enumerate(angles):
            state = state[back] if layer else state
            for qubit, angle in enumerate(row):
                turn(state, unused, qubit, angle)
        image, slopes = judge.image(state), np.zeros_like(angles)
        value = state @ image
        for layer in reversed(range(len(angles))):
            slopes[layer] = [2 * turn(state, image, q, -x) for q, x in enumerate(angles[layer])]
            state, image = state[states], image[states]
        return value, slopes.ravel()

    rng, runs, size = np.random.default_rng(1), [], count * (reps + 1)
    while sum(spent for spent, _ in runs) < seconds:
        first = rng.normal(0, 0.1, size) + np.pi / 2 * (np.arange(size) >= size - count)
        runs.append(
            timed(
                lambda x=first: minimize(
                    energy, x, jac=True, method="L-BFGS-B", options={"maxiter": 1500}
                )
            )
        )
    best = min((found for _, found in runs), key=lambda found: found.fun)
    circuit = real_amplitudes(count, entanglement=pairs, reps=reps).assign_parameters(best.x)
    return judge.error(Statevector(circuit).data)


def circuits():
    bonds = [bond.qubits[:2] for bond in lattice_bonds(SMALL)]
    along_the_slices = [SMALL.qubit(n, m) for n in range(3) for m in range(4)]
    patterns = [bonds, list(pairwise(along_the_slices))[::-1]]
    for name, h in MOVES.items():
        print_header(name, "CZs", "energy error", "fidelity", "`real_amplitudes`, as many CZs")
        judge, seconds = Judge(h), 0.0
        for sweeps in range(6):
            spent, circuit = timed(lambda n=sweeps, h=h: ql.ground_state_circuit(h, sweeps=n))
            state, seconds = Statevector(circuit).data, seconds + spent
            rival = min(
                tuned_real_amplitudes(judge, pairs, -(-gates(circuit) // len(pairs)), seconds)
                for pairs in patterns
            )
            fidelity = abs(judge.vector @ state[judge.sector.states]) ** 2
            figures = f"{judge.error(state):.2%}", f"{fidelity:.4f}", f"{rival:.2%}"
            print_row(f"{sweeps} sweeps", gates(circuit), *figures)
        for steps, count, error in best_ramps(h, judge):
            print_row(f"ramp, {steps} steps", f"{count:,}", f"{error:.2%}", "", "")


def strip():
    seconds, memory = in_fresh_process(ql.run_experiment, "ground_state_large")
    print(f"\n`ground_state_large`, with its tuning: {seconds:.0f} s, {memory / 1e9:.2f} GB")
    print_header("3×34 strip", "CZs", "depth", "energy error", "error of ⟨F⟩", "empty slice")
    for sweeps in range(3):
        tuned = tune_ground_state(STRIP, None, sweeps, 1, no_progress)
        cost = ql.circuit_cost(ql.compile_circuit(tuned.circuit(STRIP.lattice)))
        errors = tuned.levels[-1].energy_error, tuned.errors["forks"].mean / DMRG_FORKS
        sizes = f"{cost.two_qubit_gates:,}", cost.two_qubit_depth
        print_row(
            f"{sweeps} sweeps", *sizes, *(f"{x:.2%}" for x in errors), f"{tuned.empty_chance:.0e}"
        )


@numba.njit(nogil=True)
def plain_walk(bonds, amplitudes, fork_energy, walkers, duration, rng):
    """Textbook Green's function Monte Carlo in continuous time, with a uniform guide.

    Every rate is computed again after each jump. Returns the growth and energy of each generation.
    """
    rates, found = np.zeros(3 * len(bonds)), np.zeros((2, int(duration * 10)))
    weights, energies = np.zeros(len(walkers)), np.zeros(len(walkers))
    for generation in range(found.shape[1]):
        for i, bits in enumerate(walkers):
            left, integral = 0.1, 0.0
            while left > 0:
                for n, (a, b, up, down) in enumerate(bonds):
                    k, state = bits[up] + bits[down], bits[a] + 2 * bits[b]
                    for flip in range(1, 4):
                        rates[3 * n + flip - 1] = amplitudes[k, state, state ^ flip]
                total = rates.sum()
                energies[i], wait = fork_energy * bits.sum() - total, rng.exponential() / total
                integral, left = integral + min(wait, left) * energies[i], left - wait
                if left > 0:
                    n, flip = divmod(np.searchsorted(rates.cumsum(), rng.random() * total), 3)
                    bits[bonds[n, 0]] ^= (flip + 1) & 1
                    bits[bonds[n, 1]] ^= (flip + 1) >> 1
            weights[i] = np.exp(-integral)
        found[:, generation] = np.log(weights.mean()), (weights * energies).sum() / weights.sum()
        marks = (np.arange(len(walkers)) + rng.random()) * weights.mean()
        walkers = walkers[np.searchsorted(weights.cumsum()[:-1], marks)]
    return found


def plain_energy(h, walkers, duration):
    """With the same correction for the size of the population, over two units of time."""
    count, window = h.lattice.num_qubits, 20
    bonds = np.array([(*b.qubits, count, count)[:4] for b in lattice_bonds(h.lattice)])
    start = np.tile(np.append(np.arange(count) % 6 < 3, 0).astype(np.int64), (walkers, 1))

    def run(rng):
        return plain_walk(bonds, -h.bond_table(), -2 * h.kappa, start.copy(), duration, rng)

    with thread_pool() as pool:
        runs = np.array(list(pool.map(run, np.random.default_rng(1).spawn(thread_count()))))
    sums = (runs[:, 0] - runs[:, 0].mean()).cumsum(axis=1)
    weights, energies = np.exp(sums[:, 100:] - sums[:, 100 - window : -window]), runs[:, 1, 100:]
    mean = np.average(energies, weights=weights)
    return estimate_series(mean + (energies - mean) * weights / weights.mean())


def monte_carlo():
    ql.ground_state_monte_carlo(MOVES["extended moves"], duration=40)
    plain_energy(MOVES["extended moves"], 2, 12)
    print_header("3×34 strip", "time", "energy less DMRG", "relative error", "error² × time")
    costs = []
    for label, run in {
        "qlattice": lambda: ql.ground_state_monte_carlo(STRIP, seed=1).estimate("energy"),
        "plain": lambda: plain_energy(STRIP, 2000, 80),
    }.items():
        seconds, energy = timed(run)
        costs.append(energy.error**2 * seconds)
        shift = replace(energy, mean=energy.mean - DMRG_ENERGY)
        print_row(
            label,
            f"{seconds:.0f} s",
            shift,
            f"{energy.error / -energy.mean:.1e}",
            f"{costs[-1]:.2g}",
        )
    print_row("ratio", "", "", "", f"{costs[1] / costs[0]:.0f}")
    # The energy is linear in the columns, so two short strips give the value for a long one.
    shorter = ql.ground_state_monte_carlo(on_columns(18), seed=1, duration=400).estimate("energy")
    expected = DMRG_ENERGY + (DMRG_ENERGY - shorter.mean) * 306 / 16
    seconds, chain = timed(lambda: ql.ground_state_monte_carlo(on_columns(340), seed=1))
    print_header("3×340 strip", "time", "estimate", "expected", "converged")
    with warnings.catch_warnings(action="ignore"):
        for name, value in (
            ("energy", f"{expected:.2f} ± {shorter.error * 306 / 16:.2f}"),
            ("forks", ""),
        ):
            estimate = chain.estimate(name)
            print_row(name, f"{seconds:.0f} s", estimate, value, estimate.converged)


def on_columns(columns):
    return replace(STRIP, lattice=replace(STRIP.lattice, columns=columns))


if __name__ == "__main__":
    print_machine("qiskit", "numba")
    with tempfile.TemporaryDirectory() as cache, threadpool_limits(1, "blas"):
        os.environ["XDG_CACHE_HOME"] = cache
        for part in (circuits, strip, monte_carlo):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
