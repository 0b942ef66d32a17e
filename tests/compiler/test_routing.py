from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.transpiler import CouplingMap, Target
from qiskit_ibm_runtime.fake_provider import FakeBoston

import qlattice as ql
from qlattice.compiler.routing.bridges import swap_cxs
from qlattice.compiler.routing.check import check_routing
from qlattice.compiler.routing.device import Device
from qlattice.compiler.routing.layers import split_layers
from qlattice.compiler.routing.peephole import CX, optimize_cx
from qlattice.compiler.routing.routed_segment import RoutedSegment
from qlattice.compiler.routing.schedule.operations import PlacedBond, merge_swaps
from qlattice.compiler.routing.search import best_router
from qlattice.compiler.routing.segments import split_segments


def device_of(couplers):
    return Device.from_target(Target.from_configuration(["cz"], coupling_map=couplers), 1)


LINE, GRID = device_of(CouplingMap.from_line(5)), device_of(CouplingMap.from_grid(2, 3))


def cx_rows(cxs):
    return [(CX, 1, *cx, -1, -1, 0, 0) for cx in cxs]


def parities(rows, occupied):
    """What each marked row sees and what the wires hold at the end, as exact bit masks."""
    wires, seen = [int(full) << site for site, full in enumerate(occupied)], {}
    for mark, _, x, y, *_ in np.array(rows).tolist():
        if mark == CX:
            wires[y] ^= wires[x]
        else:
            seen[mark] = wires[x], wires[y]
    return seen, wires


@given(st.data())
def test_the_peephole_pass_keeps_every_parity_and_adds_no_gate(data):
    device = data.draw(st.sampled_from([LINE, GRID]))
    couplers = list(map(tuple, np.argwhere(device.weights).tolist()))
    occupied = data.draw(st.lists(st.booleans(), min_size=device.size, max_size=device.size))
    step = st.tuples(st.sampled_from(couplers), st.integers(0, 9))
    rows = [
        (CX if die else number, 1, *pair, -1, -1, 0, 0)
        for number, (pair, die) in enumerate(data.draw(st.lists(step, min_size=1, max_size=80)))
    ]
    short = optimize_cx(np.array(rows), np.array(occupied), device, np.random.default_rng(0))
    assert parities(short, occupied) == parities(rows, occupied)
    assert len(short) <= len(rows)
    assert {(x, y) for _, _, x, y, *_ in short.tolist()} <= set(couplers)


@pytest.mark.parametrize(
    ("occupied", "links", "plain", "least"),
    [
        ([1, 0, 1, 0, 0], [0, 1, 0], 7, 6),
        ([1, 1, 1, 0, 0], [0, 1, 0], 9, 8),
        ([1, 1, 0, 1, 1], [1, 2, 1, 0, 3, 1, 2, 1], 20, 16),
    ],
)
def test_qubits_cross_in_fewer_gates_than_their_swaps(occupied, links, plain, least):
    moving = np.array(occupied, bool)
    rows = cx_rows(cx for i in links for cx in swap_cxs(i, i + 1, moving))
    short = optimize_cx(np.array(rows), np.array(occupied), LINE, np.random.default_rng(0))
    assert (len(rows), len(short)) == (plain, least)
    assert parities(short, occupied) == parities(rows, occupied)


def test_a_bond_takes_in_only_the_swaps_next_to_it():
    bond, reader = PlacedBond(0, 0, (1, 2, 3)), PlacedBond(1, 0, (4, 3, 2))
    assert merge_swaps([(1, 2), (0, 4), bond]) == [(0, 4), PlacedBond(0, 0, (2, 1, 3), swap=True)]
    assert merge_swaps([(1, 2), bond, (1, 2)]) == [PlacedBond(0, 0, (2, 1, 3))]
    assert merge_swaps([(0, 1), (1, 2), (1, 2), (0, 1)]) == []
    for moves in ([bond, reader, (1, 2)], [bond, (2, 3)], [(1, 2), reader, (1, 2)]):
        assert merge_swaps(moves) == moves


def layers_of(steps, order):
    h = ql.ActionHamiltonian(ql.ForkLattice(3, 4), -0.5)
    return split_layers(ql.trotter_circuit(h, 1, steps, order))[0]


@pytest.mark.parametrize("order", [1, 2, 4])
def test_many_steps_have_few_kinds_of_segment(order):
    segments = split_segments(layers_of(30, order))
    assert len(segments) >= 30
    assert len({segment.key() for segment in segments}) <= 3


def test_the_routing_check_misses_no_lost_gate_or_swap():
    layers = layers_of(1, 1)
    router = best_router(layers, 12, device_of(CouplingMap.from_heavy_hex(3)), 1)
    (segment,) = split_segments(layers)
    routed = router.route(segment, router.sites_at(segment.start))
    assert len(routed.steps) > 12 + 10
    for number, step in enumerate(routed.steps):
        wrong = [replace(step, swap=not step.swap)] if isinstance(step, PlacedBond) else []
        steps = [*routed.steps[:number], *wrong, *routed.steps[number + 1 :]]
        with pytest.raises(ql.QlatticeError, match="routed circuit is wrong"):
            check_routing(replace(routed, steps=steps), segment)


def test_the_routing_check_misses_no_bond_that_is_lost_or_out_of_turn():
    h = ql.ActionHamiltonian(ql.ForkLattice(2, 2, "strip"), -0.5)
    (segment,) = split_segments(split_layers(ql.trotter_circuit(h, 1, 1, 1))[0])
    first, second = (PlacedBond(n, 0, layer.bonds[0][1]) for n, layer in enumerate(segment.layers))
    sites = np.arange(4)
    check_routing(RoutedSegment([first, second], sites, sites), segment)
    for steps in ([first], [second], [second, first], [first, first, second]):
        with pytest.raises(ql.QlatticeError, match="routed circuit is wrong"):
            check_routing(RoutedSegment(steps, sites, sites), segment)


@pytest.mark.short_annealing
def test_shaking_finds_a_cheaper_schedule(monkeypatch):
    layers = layers_of(3, 2)
    device = Device.from_target(FakeBoston().target, 12)
    segment = split_segments(layers)[-1]

    def cost(shakes):
        monkeypatch.setattr("qlattice.compiler.routing.search._MOST_SHAKES", shakes)
        router = best_router(layers, 12, device, 1)
        return router.route(segment, router.sites_at(segment.start)).cost(device)

    assert cost(shakes=6) < cost(shakes=0)
