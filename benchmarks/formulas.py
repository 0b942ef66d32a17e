"""The error of the improved formula, on random quenches that its one constant was not fitted to.

python benchmarks/formulas.py
"""

from unittest.mock import patch

import numpy as np
from common import EXTENDED, print_header, print_machine, print_row

import qlattice as ql
from qlattice.compiler.formulas import improved
from qlattice.compiler.formulas.product_formula import apply_layers, trotter_layers
from qlattice.geometry.shots import classify_all_arrays
from qlattice.model.evolution import Evolution

LATTICES = [(3, 4, "cylinder"), (4, 4, "cylinder"), (2, 6, "cylinder"), (3, 5, "strip")]
SHIFTS = (0, improved._SHIFT, 1 / 8)


def errors(seed):
    """Over geometries: of the plain formula, and of the improved one with each shift."""
    rng = np.random.default_rng(seed)
    lattice = ql.ForkLattice(*LATTICES[seed % len(LATTICES)])
    moves = [{}, EXTENDED, {"split": (rng.uniform(0.4, 1.6), 0, 0)}][rng.integers(3)]
    h = ql.ActionHamiltonian(lattice, rng.uniform(-1.5, 0.2), **moves)
    time = rng.uniform(1, 3)
    steps = round(3 * time)
    forks = rng.random(lattice.num_qubits) < rng.choice([0, 0.2])
    forks[: lattice.slices] = True
    start = np.eye(1, 2**lattice.num_qubits, forks @ 2 ** np.arange(len(forks)), complex)[0]
    geometries = classify_all_arrays(lattice)[0]
    exact = abs(Evolution(h).evolve(start.copy(), time)) ** 2

    def distance(layers):
        return abs(np.bincount(geometries, abs(apply_layers(layers, start)) ** 2 - exact)).sum() / 2

    found = [distance(trotter_layers(h, time, steps, 2))]
    for shift in SHIFTS:
        improved.counterterms.cache_clear()
        with patch.object(improved, "_SHIFT", shift):
            found.append(distance(improved.improved_layers(h, time, steps)))
    return found


if __name__ == "__main__":
    print_machine("qiskit")
    plain, *others = np.transpose([errors(seed) for seed in range(5000, 5100)])
    print_header("shift", "error ÷ the plain formula's: geometric mean", "least", "most")
    for shift, own in zip(SHIFTS, others):
        ratios = own / plain
        figures = np.exp(np.log(ratios).mean()), ratios.min(), ratios.max()
        print_row(shift, *(f"{x:.3f}" for x in figures))
