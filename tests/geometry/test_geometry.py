import itertools
import math
from collections import Counter
from fractions import Fraction

import meshio
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import COUNTS, CYLINDER_LATTICES, PAPER_MATRICES, TORUS_COUNTS

from qlattice.errors import InputError
from qlattice.geometry import strings
from qlattice.geometry.enumeration import enumerate_triangulations
from qlattice.geometry.lattice import ForkLattice, is_rooted_form
from qlattice.geometry.mesh import DualGraph, Mesh
from qlattice.geometry.moves import Move, apply_move, available_moves, move_sequence
from qlattice.geometry.multiplicity import string_degeneracy
from qlattice.geometry.packing import pack_indices, unpack_arrays
from qlattice.geometry.shots import decode_shots
from qlattice.geometry.topology import TOPOLOGIES
from qlattice.geometry.triangulation import Triangulation


def all_strings(slices, forks):
    letters = range(1, slices + 1)
    return [s for s in itertools.product(letters, repeat=forks) if len(set(s)) == slices]


def orbit(string, periodic):
    """The class of a string under the paper's operations, by search."""
    found, todo = {string}, [string]
    while todo:
        s = todo.pop()
        near = [strings.commute(s, i) for i in range(len(s) - 1) if abs(s[i] - s[i + 1]) > 1]
        for other in set(near + [strings.rotate(s)] * periodic) - found:
            found.add(other)
            todo.append(other)
    return found


@st.composite
def valid_arrays(draw, topologies=TOPOLOGIES):
    lattice = ForkLattice(
        draw(st.integers(2, 5)), draw(st.integers(1, 6)), draw(st.sampled_from(topologies))
    )
    rows = [draw(st.integers(1, 2**lattice.columns - 1)) for _ in range(lattice.slices)]
    return lattice, np.array(rows)[:, None] >> np.arange(lattice.columns) & 1


@pytest.mark.parametrize(("string", "matrix", "bitstring", "plain"), PAPER_MATRICES)
def test_paper_matrices(string, matrix, bitstring, plain):
    lattice, t = ForkLattice(3, 3), Triangulation.from_string(string)
    array = np.array([list(map(int, row)) for row in matrix.split()])[::-1]
    assert lattice.to_bitstring(array) == bitstring
    assert lattice.decode(array) == lattice.decode(bitstring) == t
    assert is_rooted_form(array)
    assert bitstring in map(lattice.to_bitstring, lattice.rooted_forms(t))
    extended = strings.extended_to_array((*strings.extend(string, 3), *[0] * 6)[:9], 3)
    assert np.array_equal(extended, array) == plain
    assert strings.array_to_string(extended) == string


@pytest.mark.parametrize(("slices", "forks", "count", "mirrored", "weight", "strips"), COUNTS)
def test_counts(slices, forks, count, mirrored, weight, strips):
    found = enumerate_triangulations(slices, forks)
    assert len(found) == len(set(found)) == count
    assert sum(Fraction(1, t.automorphisms) for t in found) == weight
    assert len(enumerate_triangulations(slices, forks, mirror=True)) == mirrored
    assert len(enumerate_triangulations(slices, forks, "strip")) == strips


@pytest.mark.parametrize(("slices", "forks", "count", "weight", "held"), TORUS_COUNTS)
def test_torus_counts(slices, forks, count, weight, held):
    found = enumerate_triangulations(slices, forks, "torus")
    lattice = ForkLattice(slices, forks, "torus")
    assert (len(found), sum(Fraction(1, t.automorphisms) for t in found)) == (count, weight)
    assert sum(lattice.multiplicity(t) > 0 for t in found) == held
    for t in found:
        if lattice.multiplicity(t):
            assert lattice.decode(lattice.encode(t)) == t
        else:
            with pytest.raises(InputError, match="does not fit"):
                lattice.encode(t)


@pytest.mark.parametrize("topology", ["cylinder", "strip"])
def test_equality_is_the_papers_equivalence(topology):
    classes = {}
    for s in all_strings(4, 6):
        classes.setdefault(Triangulation.from_string(s, topology), set()).add(s)
    for t, members in classes.items():
        assert orbit(t.to_string(), topology == "cylinder") == members
        assert Triangulation.from_string(strings.invert(t.to_string()), topology) == t.mirrored()


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize(("slices", "forks"), [(2, 6), (3, 6), (4, 6)])
def test_string_degeneracy(slices, forks, topology):
    tally = Counter(Triangulation.from_string(s, topology) for s in all_strings(slices, forks))
    for t in enumerate_triangulations(slices, forks, topology):
        assert string_degeneracy(t) == tally[t]
        if tally[t]:
            assert Triangulation.from_string(t.to_string(), topology) == t
        else:
            assert str(t).startswith("bands")


@pytest.mark.parametrize(("slices", "columns", "valid", "count", "_", "largest"), CYLINDER_LATTICES)
def test_reference_lattices(slices, columns, valid, count, _, largest):
    lattice = ForkLattice(slices, columns)
    shots = decode_shots(lattice, pack_indices(np.arange(2**lattice.num_qubits)))
    tally = np.bincount(shots.geometry[shots.geometry >= 0])
    assert (tally.sum(), len(tally), tally.max()) == (valid, count, largest)
    assert lattice.multiplicity(shots.triangulation(tally.argmax())) == largest


@pytest.mark.long
@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize(("slices", "columns"), [(2, 5), (3, 4), (5, 2)])
def test_every_array_of_a_small_lattice(slices, columns, topology):
    lattice = ForkLattice(slices, columns, topology)
    packed = pack_indices(np.arange(2**lattice.num_qubits))
    shots, arrays = decode_shots(lattice, packed), unpack_arrays(lattice, packed)
    assert np.array_equal(shots.geometry >= 0, arrays.any(axis=2).all(axis=1))
    fast = [shots.triangulation(i) for i in range(len(shots.examples))]
    slow = [lattice.decode(array) for array in arrays[shots.geometry >= 0]]
    assert len(set(fast)) == len(fast)
    assert slow == [fast[i] for i in shots.geometry if i >= 0]
    assert shots.automorphisms.tolist() == [t.automorphisms for t in fast]
    assert shots.curvature == pytest.approx([t.curvature for t in fast])
    for t, count in Counter(slow).items():
        assert lattice.multiplicity(t) == count
        assert lattice.decode(lattice.encode(t)) == t


def test_multiplicity_on_a_large_lattice_sums_to_all_arrays():
    lattice = ForkLattice(8, 12)
    assert lattice.multiplicity(Triangulation.from_string(range(1, 9))) == 12**8
    found = [t for t in enumerate_triangulations(8, 10) if t.slice_lengths[3:5] == (2, 2)]
    assert sum(map(lattice.multiplicity, found)) == 12**6 * math.comb(12, 2) ** 2
    assert ForkLattice(8, 300).multiplicity(Triangulation.from_string(range(1, 9))) == 300**8


@pytest.mark.parametrize("topology", ["cylinder", "strip"])
def test_smallest_lattice_is_just_wide_enough(topology):
    lattice, found = ForkLattice.smallest(3, 6, topology), enumerate_triangulations(3, 6, topology)
    assert lattice.complete_window == 6
    assert all(map(lattice.multiplicity, found))
    assert not all(map(ForkLattice(3, lattice.columns - 1, topology).multiplicity, found))


def test_rooted_forms_mark_an_edge_of_the_first_slice():
    lattice = ForkLattice(3, 4)
    arrays = unpack_arrays(lattice, pack_indices(np.arange(2**12)))
    tally = Counter(map(lattice.decode, arrays[is_rooted_form(arrays) & arrays[:, -1].any(axis=1)]))
    for t in enumerate_triangulations(3, 6):
        assert tally[t] == len(lattice.rooted_forms(t)) == t.slice_lengths[0] // t.automorphisms


@given(valid_arrays(["cylinder", "torus"]))
def test_mesh_follows_the_papers_connection_rules(case):
    lattice, array = case
    slices, columns = array.shape

    def nearest(n, m):
        return n, next(x % columns for x in range(m, m - columns, -1) if array[n, x % columns])

    graph = nx.MultiGraph()
    for n, m in np.argwhere(array).tolist():
        graph.add_node((n, m), slice=n)
        for row, column in ((n + 1, m - 1), (n, m - 1), (n - 1, m)):
            if lattice.topology == "torus" or 0 <= row < slices:
                graph.add_edge((n, m), nearest(row % slices, column))
    ours = Mesh.from_triangulation(lattice.decode(array)).to_networkx()
    ours = ours.subgraph(v for v in ours if 0 <= v[0] < slices)
    assert nx.is_isomorphic(ours, graph, node_match=dict.__eq__)


@given(valid_arrays())
def test_complex_curvature_and_dual(case):
    lattice, array = case
    t = lattice.decode(array)
    mesh, dual = Mesh.from_triangulation(t), DualGraph.from_triangulation(t)
    chi = {"cylinder": 0, "strip": 1, "torus": 0}[lattice.topology]
    assert (mesh.euler_characteristic, len(mesh.faces)) == (chi, 2 * array.sum())
    inner, boundary = mesh.gauss_bonnet()
    assert inner + boundary == pytest.approx(2 * math.pi * chi)
    degrees = {(n, i): c for n, row in enumerate(t.coordination_numbers) for i, c in enumerate(row)}
    assert degrees == dict(mesh.to_networkx().degree(list(degrees)))
    assert inner == pytest.approx(sum(math.pi * (6 - c) / 3 for c in degrees.values()))
    assert np.trace(t.ricci_tensors, axis1=1, axis2=2).sum() == pytest.approx(t.curvature)
    assert dual.to_triangulation() == t
    assert 2 * len(mesh.edges) == 3 * len(mesh.faces) + len(mesh.edges) - len(dual.edges)
    assert t.action(-0.5, gamma=2) == 2 * chi + array.sum()


def test_exports(tmp_path):
    mesh = Mesh.from_triangulation(Triangulation.from_string([1, 2, 3] * 4, "torus"))
    (tmp_path / "torus.obj").write_text(mesh.to_obj())
    loaded = meshio.read(tmp_path / "torus.obj")
    assert len(np.unique(loaded.points, axis=0)) == 12
    assert np.bincount(loaded.cells_dict["triangle"].ravel()).tolist() == [6] * 12
    lattice = ForkLattice(5, 30)
    array = np.random.default_rng(0).integers(2, size=(5, 30))
    assert len(lattice.to_words(array)) == 3
    assert np.array_equal(lattice.from_words(lattice.to_words(array)), array)
    assert ForkLattice(3, 3).to_words("000110011") == (0b110011,)


@pytest.mark.parametrize("topology", ["cylinder", "strip"])
def test_moves_on_strings_and_on_triangulations_agree(topology):
    for t in enumerate_triangulations(3, 6, topology):
        theirs = {"flip": set(), "split": set(), "merge": set()}
        for s in orbit(t.to_string(), topology == "cylinder"):
            for i in range(len(s)):
                gap = abs(s[i] - s[i + 1]) if i + 1 < len(s) else None
                for kind in ["split"] + ["flip"] * (gap == 1) + ["merge"] * (gap == 0):
                    theirs[kind].add(
                        Triangulation.from_string(getattr(strings, kind)(s, i), topology)
                    )
        for kind, expected in theirs.items():
            assert {apply_move(t, m) for m in available_moves(t) if kind in m.kind} == expected


@given(valid_arrays(["cylinder", "strip"]), st.randoms())
def test_any_two_triangulations_are_joined_by_moves(case, random):
    lattice, array = case
    labels = [*range(1, lattice.slices + 1), *random.choices(range(1, lattice.slices + 1), k=9)]
    random.shuffle(labels)
    t, goal = lattice.decode(array), Triangulation.from_string(labels, lattice.topology)
    for move in move_sequence(t, goal):
        t = apply_move(t, move)
    assert t == goal


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Triangulation.from_string([1, 3]), "slice 2 is empty"),
        (lambda: Triangulation.from_string([1, 2.5]), "whole number"),
        (lambda: Triangulation((2, 1), ((0, 5),)), "bands do not match"),
        (lambda: ForkLattice(3, 3).decode("0101"), "has 4 bits; give 9"),
        (lambda: ForkLattice(2, 2).decode([[1, 2], [1, 0]]), "only 0 and 1"),
        (lambda: ForkLattice(2, 2).decode([[1, 1], [1]]), "2 rows of 2 bits"),
        (lambda: ForkLattice(3, 3, "cilinder"), "did you mean 'cylinder'"),
        (lambda: ForkLattice(3, 10**9), "past the limit"),
        (lambda: ForkLattice(1, 3, "torus"), "at least 2"),
        (lambda: enumerate_triangulations(10, 60), "fewer forks"),
        (
            lambda: apply_move(Triangulation.from_string([1, 2]), Move("merge", 0, 0)),
            "cannot be made",
        ),
        (lambda: strings.flip((1, 3), 0), "differ by one"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
