import itertools
import json

import numpy as np
import pytest
import search_networks
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Operator
from scipy.linalg import block_diag, expm

import qlattice as ql
from qlattice.compiler.synthesis.closed_form import Rotations, construct
from qlattice.compiler.synthesis.parity_networks import KINDS, TABLE_PATH, find_network
from qlattice.compiler.synthesis.synthesizer import Synthesizer, all_edges

LINE = frozenset({(0, 1), (0, 2), (1, 3)})
EDGE = frozenset({(0, 1), (1, 2)})
SWAP = np.eye(4)[[0, 2, 1, 3]]
EXAMPLES = {
    "edge-hop": (ql.ActionHamiltonian, (1, 0.7, 0), (0, 0, 0)),
    "edge": (ql.BalancedHamiltonian, (1, 0.7, 0), (0.5, 0.3, 0)),
    "hop": (ql.ActionHamiltonian, (1, 0.7, 0.1), (0, 0, 0)),
    "traceless": (ql.ActionHamiltonian, (1, 0.7, 0.1), (0.5, 0.9, 0.2)),
    "commuting": (ql.BalancedHamiltonian, (1, 0.7, 0.1), (0.5, 0.9, 0.2)),
}


def unitaries_for(kind, hop, split, time, kappa=-0.5):
    return expm(-1j * time * kind(ql.ForkLattice(3, 3), kappa, hop=hop, split=split).bond_table())


def whole(unitaries):
    return block_diag(*(unitaries[k] for k in (0, 1, 1, 2)[: 2 ** (len(unitaries) - 1)]))


@pytest.mark.parametrize("name", KINDS)
def test_every_stored_network_gives_its_bond(name):
    kind, width = KINDS[name], 2 + KINDS[name].controls
    if name == "general":  # Two half-steps of a ramp, merged.
        unitaries = unitaries_for(*EXAMPLES["commuting"], 0.4) @ unitaries_for(
            *EXAMPLES["commuting"], 0.3, -1
        )
    else:
        unitaries = unitaries_for(*EXAMPLES[name], 0.4)[: width - 1]
    rotations, optional, tried = Rotations(unitaries), sorted(all_edges(width))[1:], 0
    assert rotations.kind == kind
    for mask, fractional in itertools.product(
        itertools.product((0, 1), repeat=len(optional)), (False, True)
    ):
        edges = frozenset([(0, 1), *itertools.compress(optional, mask)])
        if network := find_network(kind, edges, fractional):
            gates, tried = construct(rotations, network, np.eye(4)), tried + 1
            assert Operator(gates.to_circuit()).equiv(whole(unitaries), atol=1e-12)
            assert gates.two_qubit_gates == len(network.gates) + (2 if "hop" in name else 4)
            assert all(tuple(sorted(on)) in edges for _, on, _ in gates.steps if len(on) == 2)
    assert tried == 2 * {3: 3, 4: 24}[width]


def test_stored_networks_are_what_the_search_finds():
    fresh = search_networks.build_table([KINDS["edge"], KINDS["edge-hop"]])
    assert fresh.items() <= json.loads(TABLE_PATH.read_text()).items()


amplitude = st.sampled_from([0, 0, 1, 0.5, np.pi / 2, np.pi, 1e-7]) | st.floats(0, 2)
triple = st.tuples(amplitude, amplitude, amplitude)


@given(
    st.sampled_from([ql.ActionHamiltonian, ql.BalancedHamiltonian]),
    triple,
    triple | st.tuples(amplitude, st.just(0), st.just(0)),
    st.floats(-6, 0.5),
    st.sampled_from([all_edges(2), EDGE, LINE, all_edges(4)]),
    st.tuples(*[st.booleans()] * 3),
)
def test_any_bond_is_exact(kind, hop, split, log_time, edges, switches):
    swap, fractional, backwards = switches
    unitaries = unitaries_for(kind, hop, split, (-1) ** backwards * 10**log_time)[
        : max(map(max, edges))
    ]
    circuit = Synthesizer().circuit(unitaries, edges, swap, fractional)
    after = SWAP if swap else np.eye(4)
    assert abs(Operator(circuit).data - whole(after @ unitaries)).max() < 1e-9
    assert all(0 <= item.params[0] <= np.pi / 2 for item in circuit.data if item.name == "rzz")


@pytest.mark.parametrize("time", [1e-6, 1e-3, 0.125, 1, -0.3])
@pytest.mark.parametrize(
    ("kind", "hop", "split", "edges", "most"),
    [
        (ql.ActionHamiltonian, (1, 0.7, 0), (0.5, 0, 0), all_edges(4), 15),
        (ql.ActionHamiltonian, (1, 1, 0), (1, 0, 0), all_edges(4), 15),
        (ql.ActionHamiltonian, (1, 1, 0), (1, 0, 0), LINE, 16),
        (ql.ActionHamiltonian, (1, 1, 0), (1, 0, 0), EDGE, 8),
        (ql.ActionHamiltonian, (1, 0.7, 0.2), (0.5, 0.1, 0.9), all_edges(4), 16),
        (ql.ActionHamiltonian, (1, 0.7, 0), (0, 0, 0), all_edges(4), 9),
        (ql.ActionHamiltonian, (1, 0.7, 0), (0, 0, 0), EDGE, 5),
        (ql.ActionHamiltonian, (1, 1, 1), (0.5, 0.5, 0.5), all_edges(2), 3),
        (ql.BalancedHamiltonian, (1, 0.7, 0.2), (0.5, 0.1, 0.9), all_edges(4), 17),
        (ql.BalancedHamiltonian, (1, 1, 0), (1, 0, 0), EDGE, 8),
    ],
)
def test_gate_counts(kind, hop, split, edges, most, time):
    unitaries = unitaries_for(kind, hop, split, time)[: max(map(max, edges))]
    assert Synthesizer().bond(unitaries, edges).two_qubit_gates <= most
    if split[0] and time > 1e-6:
        assert Synthesizer().bond(unitaries, edges, swap=True).two_qubit_gates <= most


def test_synthesis_is_deterministic():
    unitaries = unitaries_for(ql.ActionHamiltonian, (0.3, 1, 0), (0.8, 0, 0), 0.02)
    first, second = (Synthesizer().circuit(unitaries, LINE) for _ in range(2))
    assert [item.params for item in first.data] == [item.params for item in second.data]


@pytest.mark.parametrize("time", [1e-3, 0.125, 1])
def test_fractional_gates_shorten_the_usual_bond(time):
    unitaries = unitaries_for(ql.ActionHamiltonian, (1, 1, 0), (1, 0, 0), time)
    assert [
        Synthesizer().bond(unitaries, edges, rzz=True).two_qubit_gates
        for edges in (all_edges(4), LINE)
    ] == [13, 15]
