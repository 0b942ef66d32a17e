"""Snapshots in one pass, and the exact reference against SciPy.

python benchmarks/state_vector.py
"""

import tracemalloc

import numpy as np
from common import print_header, print_machine, print_row, small, timed
from scipy.sparse.linalg import expm_multiply

import qlattice as ql
from qlattice.backends.local import NoiselessAer
from qlattice.backends.profiles import load_profile
from qlattice.experiments.experiment import kind_of
from qlattice.model.evolution import Evolution
from qlattice.simulation.task import Task


def simulation_seconds(steps, snapshots):
    kind = kind_of(small("quench", 4, 6, steps=steps, snapshots=snapshots))
    circuits = kind.batch([], 0).circuits
    task = Task(100_000, dict.fromkeys(circuits, 1), kind.observer())
    return timed(lambda: dict(NoiselessAer(load_profile("aer"), 1).samples(circuits, task)))[0]


def snapshots():
    print_header("4×6, 100,000 shots and ideal values", "one snapshot", "eight", "ratio")
    one, eight = (simulation_seconds(16, count) for count in (1, 8))
    print_row("16 steps", f"{one:.0f} s", f"{eight:.0f} s", f"{eight / one:.2f}")


def with_memory(action):
    tracemalloc.start()
    seconds, result = timed(action)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak, result


def exact_reference():
    """SciPy gets the smaller matrix of the reachable arrays, and building it is not counted."""
    h = ql.ActionHamiltonian(ql.ForkLattice(4, 5), -0.5)
    sector = h.sector()
    matrix, start = -1j * sector.matrix(), sector.vector({f"{15:020b}": 1})
    Evolution(ql.ActionHamiltonian(ql.ForkLattice(2, 2), -0.5)).evolve(np.ones(16, complex), 1)
    ours, our_memory, found = with_memory(
        lambda: Evolution(h).evolve(np.eye(1, 2**20, 15, complex)[0], 1)
    )
    theirs, extra, expected = with_memory(lambda: expm_multiply(matrix, start))
    their_memory = extra + matrix.data.nbytes + matrix.indices.nbytes
    assert np.linalg.norm(found[sector.states] - expected) < 1e-9
    print_header("4×5 to time 1", "qlattice", "`expm_multiply`", "ratio")
    print_row("time", f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.1f}")
    print_row(
        "memory",
        f"{our_memory / 1e6:.0f} MB",
        f"{their_memory / 1e6:.0f} MB",
        f"{their_memory / our_memory:.1f}",
    )


if __name__ == "__main__":
    print_machine("qiskit-aer", "scipy")
    exact_reference()
    snapshots()
