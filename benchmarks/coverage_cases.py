"""Seeded cases from the whole range that the limits allow, and their values by brute force.

The true values come from the Pauli sum as a matrix, and from decoding one array at a time. They
share no solver with what they check.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    amplitude_damping_error,
    coherent_unitary_error,
    depolarizing_error,
)
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import eigsh, expm_multiply

import qlattice as ql
from qlattice.geometry.shots import classify_all_arrays
from qlattice.geometry.topology import TOPOLOGIES
from qlattice.model.evolution import Evolution

SHAPES = [(1, 8), (2, 2), (2, 3), (2, 5), (2, 6), (3, 2), (3, 3), (3, 4), (4, 3), (5, 2), (6, 2)]
MOVES = [((1, 1, 0), (1, 0, 0)), ((1, 1, 1), (1, 0.5, 0.25))]
LARGEST_KAPPA = 20
LARGEST_AMPLITUDE = 1000


@dataclass(frozen=True)
class Case:
    """Couplings on a lattice, as they would stand in an experiment file."""

    lattice: ql.ForkLattice
    kappa: float | list[float]
    hop: list[float]
    split: list[float]
    terms: list[dict]

    @property
    def is_mild(self):
        return bool(np.max(np.abs(self.kappa)) <= 1)

    @property
    def hamiltonian(self):
        listed = [
            (
                term["paulis"],
                [self.lattice.qubit(n - 1, m - 1) for n, m in term["sites"]],
                term["weight"],
            )
            for term in self.terms
        ]
        extra = SparsePauliOp.from_sparse_list(listed, self.lattice.num_qubits) if listed else None
        return ql.ActionHamiltonian(
            self.lattice, self.kappa, hop=self.hop, split=self.split, extra=extra
        )

    def experiment(self, kind, **keys):
        couplings = {"kappa": self.kappa, "hop": self.hop, "split": self.split}
        if self.terms:
            couplings["terms"] = self.terms
        tables = {"lattice": vars(self.lattice), "experiment": {"kind": kind, **couplings}}
        return ql.load_experiment(tables).replace(**keys)


def draw_lattice(rng, shapes=SHAPES):
    slices, columns = shapes[rng.integers(len(shapes))]
    topologies = [name for name in TOPOLOGIES if slices > 1 or name != "torus"]
    return ql.ForkLattice(slices, columns, str(rng.choice(topologies)))


def draw_kappa(rng, slices, largest=LARGEST_KAPPA):
    """Half are within ±1, and a quarter are lists."""
    reach = min(largest, rng.choice([1, 1, 3, LARGEST_KAPPA]))
    kappa = rng.uniform(-reach, reach, slices).round(3).tolist()
    return kappa if rng.random() < 0.25 else kappa[0]


def draw_moves(rng, largest=LARGEST_AMPLITUDE):
    """The shipped moves, or six amplitudes of which each may be 0, tiny, ordinary or huge."""
    if rng.random() < 0.35:
        return [list(amplitudes) for amplitudes in MOVES[rng.integers(len(MOVES))]]
    sizes = [np.zeros(6), 10 ** rng.uniform(-3, -1, 6), rng.uniform(0.2, 2, 6)]
    amplitudes = np.choose(rng.choice(3, 6, p=[0.25, 0.2, 0.55]), sizes)
    if rng.random() < 0.15:
        amplitudes *= 10 ** rng.uniform(-2, np.log10(largest / 2))
    return amplitudes.round(7).reshape(2, 3).tolist()


def draw_terms(rng, lattice, largest):
    """One to three products of Z, on any sites."""
    terms = []
    for _ in range(rng.integers(1, 4)):
        qubits = rng.choice(lattice.num_qubits, rng.integers(1, 4), replace=False).tolist()
        sites = [[q % lattice.slices + 1, q // lattice.slices + 1] for q in qubits]
        weight = rng.choice([-1, 1]) * 10 ** rng.uniform(-1, np.log10(largest))
        terms.append(
            {"paulis": "Z" * len(sites), "sites": sites, "weight": round(float(weight), 3)}
        )
    return terms


def draw_case(
    rng, shapes=SHAPES, kappa=LARGEST_KAPPA, amplitude=LARGEST_AMPLITUDE, terms=0.25, weight=5
):
    """``terms`` is the chance of having any, and the other numbers are the largest."""
    lattice = draw_lattice(rng, shapes)
    couplings = draw_kappa(rng, lattice.slices, kappa)
    hop, split = draw_moves(rng, amplitude)
    extra = draw_terms(rng, lattice, weight) if rng.random() < terms else []
    return Case(lattice, couplings, hop, split, extra)


def draw_start(rng, lattice):
    """A bitstring, sparse or dense, with no empty slice."""
    array = rng.random((lattice.slices, lattice.columns)) < rng.choice([0, 0.2, 0.5])
    array[np.arange(lattice.slices), rng.integers(lattice.columns, size=lattice.slices)] = True
    return lattice.to_bitstring(array.astype(int))


def draw_noise(rng):
    """From faint to overwhelming, and not only Pauli errors; and whether any is coherent."""
    model = NoiseModel(basis_gates=["cz", "rz", "sx", "x"])
    on_cz = depolarizing_error(10 ** rng.uniform(-3.3, -1.3), 2)
    if rng.random() < 0.3:
        decay = amplitude_damping_error(10 ** rng.uniform(-3.5, -2))
        on_cz = on_cz.compose(decay.tensor(decay))
    model.add_all_qubit_quantum_error(on_cz, "cz")
    is_coherent = rng.random() < 0.15
    if is_coherent:
        over_rotate(model, rng.uniform(-0.02, 0.02))
    if rng.random() < 0.4:
        up, down = rng.uniform(0, [0.02, 0.06])
        model.add_all_qubit_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]))
    return model, is_coherent


def over_rotate(model, share):
    """Let each SX and X turn too far, by this share of its angle."""
    for gate, angle in (("sx", np.pi / 2), ("x", np.pi)):
        excess = expm(-0.5j * share * angle * np.array([[0, 1], [1, 0]]))
        model.add_all_qubit_quantum_error(coherent_unitary_error(excess), gate)


def matrix_of(h):
    matrix = sparse.csr_array(h.to_sparse_pauli_op().to_matrix(sparse=True).real)
    matrix.data[abs(matrix.data) < 1e-13 * abs(matrix.data).max(initial=0)] = 0
    matrix.eliminate_zeros()
    return matrix


def ground_state(h):
    """The energy, the arrays that the moves reach, and the chance of each."""
    matrix = matrix_of(h)
    states = breadth_first_order(matrix, 2**h.lattice.slices - 1, return_predecessors=False)
    block = matrix[states][:, states]
    if len(states) < 50:
        energies, vectors = np.linalg.eigh(block.toarray())
    else:
        # A start with every symmetry picks the right one of levels that rounding cannot part.
        start = np.ones(len(states))
        energies, vectors = eigsh(block, 1, which="SA", v0=start, ncv=48, maxiter=50_000)
    return energies[0], states, vectors[:, 0] ** 2


def evolved(h, bits, time):
    """All the amplitudes. Past 16 qubits the matrix is too large, and our own series serves."""
    vector = np.zeros(2**h.lattice.num_qubits, complex)
    vector[int(bits, 2)] = 1
    if h.lattice.num_qubits > 16:
        return Evolution(h).evolve(vector, time)
    return expm_multiply(-1j * time * matrix_of(h), vector)


def distance_over_geometries(lattice, first, second):
    """Between two lists of the chances of all arrays. They are too many to decode singly."""
    geometries, _ = classify_all_arrays(lattice)
    return abs(np.bincount(geometries, first - second)).sum() / 2


def path_integral(slices, kappa, topology, max_forks, beta):
    """The observables of CDT, from a list of all its triangulations."""
    geometries = [
        geometry
        for forks in range(slices, max_forks + 1)
        for geometry in ql.enumerate_triangulations(slices, forks, topology)
    ]
    lengths = np.array([geometry.slice_lengths for geometry in geometries])
    logarithms = 2 * (lengths * kappa).sum(axis=1)
    logarithms -= [beta * t.curvature_squared + np.log(t.automorphisms) for t in geometries]
    chances = np.exp(logarithms - logarithms.max())
    chances /= chances.sum()
    return {
        "forks": chances @ lengths.sum(axis=1),
        "volume_profile": chances @ lengths,
        "curvature": chances @ [geometry.curvature for geometry in geometries],
    }


@cache
def geometry_of(lattice, state):
    return lattice.decode(f"{state:0{lattice.num_qubits}b}")


def observables(lattice, states, chances):
    """Of a distribution over valid arrays."""
    geometries = [geometry_of(lattice, int(state)) for state in states]
    lengths = np.array([geometry.slice_lengths for geometry in geometries])
    centred = lengths - chances @ lengths
    bands = lattice.slices - (lattice.topology != "torus")
    _, classes = np.unique([hash(geometry) for geometry in geometries], return_inverse=True)
    by_geometry = np.bincount(classes, chances)
    by_geometry = by_geometry[by_geometry > 0]
    return {
        "forks": chances @ lengths.sum(axis=1),
        "volume_profile": chances @ lengths,
        "curvature": chances @ [geometry.curvature for geometry in geometries],
        "length_covariance": (chances @ (centred * np.roll(centred, -1, axis=1)))[:bands],
        "entropy": -by_geometry @ np.log(by_geometry),
    }
