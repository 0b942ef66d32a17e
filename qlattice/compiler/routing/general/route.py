"""Find the cheapest plan of swaps for a circuit's cores, and write it out."""

from __future__ import annotations

from collections import Counter, defaultdict
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import SabreLayout

from qlattice.compiler.routing.device import Device
from qlattice.compiler.routing.general.beam import BeamSearch, Outlook, Plan, Step
from qlattice.compiler.routing.general.cores import Cores, Operation, merged
from qlattice.compiler.routing.general.placement import (
    Links,
    best_embedding,
    in_a_row,
    random_patches,
)
from qlattice.compiler.routing.rings import Rings
from qlattice.compiler.synthesis.gate_list import SWAP, exact_circuit
from qlattice.threads import thread_pool

# The width of a beam is this over the cores and the qubits, so that a pass takes about 0.3 s.
_WORK = 300_000
_WIDEST = 200
# No one of these is best on all circuits.
_OUTLOOKS = (Outlook(2.0, 0.4), Outlook(3.0, 0.5), Outlook(1.5, 0.8), Outlook(1.0, 0.6))
# A pass backwards from the layouts in which one ends gives better layouts to start from.
_ROUNDS = 2
# Qiskit's level 3 has 20 trials for each seed.
_SABRE_SEEDS = 6
_SABRE_TRIALS = 20
_CX = np.eye(4, dtype=complex)[[0, 3, 2, 1]]


def links_of(operations: list[Operation], costs: list[int]) -> Links:
    """``costs`` has the CZs of each of these gates on two qubits."""
    links = Links()
    for (_, pair), cost in zip(operations, costs):
        links[tuple(sorted(pair))] += cost
    return links


def _sabre_plan(cores: Cores, device: Device, seed: int) -> Plan:
    """Qiskit's router sees each core as a gate whose angle is its number."""
    circuit = QuantumCircuit(cores.qubits)
    for number, core in enumerate(cores.cores):
        circuit.rzz(number, *core.qubits)
    trials = {"swap_trials": _SABRE_TRIALS, "layout_trials": _SABRE_TRIALS}
    sabre = SabreLayout(device.coupling_map(), seed=seed, max_iterations=4, **trials)
    routed = PassManager(sabre).run(circuit)
    start = np.array(routed.layout.initial_index_layout(filter_ancillas=True))
    steps: list[Step] = []
    swaps = []
    for item in routed.data:
        first, second = (routed.find_bit(qubit).index for qubit in item.qubits)
        if item.name == "swap":
            swaps.append((first, second))
        else:
            steps.append(Step(swaps, round(item.params[0]), False))
            swaps = []
    return Plan(_added_gates(cores, start, steps), start, steps)


def _added_gates(cores: Cores, start: np.ndarray, steps: list[Step]) -> int:
    """A swap beside a core on the same sites joins it."""
    holders = defaultdict(lambda: -1, zip(start.tolist(), range(cores.qubits)))
    last: dict[int, int] = {}
    groups: list[list[int]] = []
    for step in steps:
        for first, second in step.swaps:
            is_move = min(holders[first], holders[second]) < 0
            holders[first], holders[second] = holders[second], holders[first]
            _group(groups, last, first, second).append(-2 if is_move else -3)
        sites = [site for site, qubit in holders.items() if qubit in cores.cores[step.core].qubits]
        _group(groups, last, *sites).append(step.core)
    added = 0
    for group in groups:
        own = [cores.cores[number].costs for number in group if number >= 0]
        swapped = [-number for number in group if number < 0]
        if own and len(swapped) % 2:
            added += own[0][1] - own[0][0]
        elif not own:
            added += sum(swapped)
    return added


def _group(groups: list[list[int]], last: dict[int, int], first: int, second: int) -> list[int]:
    if last.get(first, -1) != last.get(second, -2):
        last[first] = last[second] = len(groups)
        groups.append([])
    return groups[last[first]]


def _width(cores: Cores) -> int:
    return int(np.clip(_WORK // (len(cores.cores) * cores.qubits), 2, _WIDEST))


def plan_from(cores: Cores, start: np.ndarray, device: Device) -> Plan:
    """For qubits whose first sites are fixed."""
    if not cores.cores:
        return Plan(0, start, [])
    search = BeamSearch(cores, device)
    plans = (search.search(start[None], _width(cores), outlook)[0] for outlook in _OUTLOOKS)
    return min(plans, key=lambda plan: plan.gates)


def best_plan(cores: Cores, device: Device, rings: Rings, seed: int) -> Plan:
    """With no swap if the device allows; or else the best of SABRE's plans and the beam's."""
    operations = [(core.matrix, core.qubits) for core in cores.cores]
    links = links_of(operations, [core.costs[0] for core in cores.cores])
    sites = best_embedding(links, cores.qubits, device, rings)
    if sites is not None:
        return Plan(0, sites, [Step([], number, False) for number in range(len(cores.cores))])
    plans = [_sabre_plan(cores, device, seed + i) for i in range(_SABRE_SEEDS)]
    forwards = BeamSearch(cores, device)
    backwards = BeamSearch(cores, device, backwards=True)
    width = _width(cores)
    patches = random_patches(cores.qubits, device, 4 * width, np.random.default_rng(seed))
    first_layouts = np.vstack(
        [*(plan.start for plan in plans), *in_a_row(cores.qubits, device, rings), patches]
    )

    def searched(outlook: Outlook) -> list[Plan]:
        layouts = first_layouts
        found = []
        for search in (forwards, backwards) * _ROUNDS:
            plan, layouts = search.search(layouts, width, outlook)
            found.append(plan)
        return found

    with thread_pool() as pool:
        plans += [plan for found in pool.map(searched, _OUTLOOKS) for plan in found]
    best = min(plans, key=lambda plan: plan.gates)
    return _on_the_best_couplers(best, cores, device, rings)


def _on_the_best_couplers(plan: Plan, cores: Cores, device: Device, rings: Rings) -> Plan:
    """The same plan, moved to the part of the device that has its shape and the fewest errors."""
    pairs = [pair for _, pair in placed(cores, plan)[0] if len(pair) == 2]
    used = np.unique([*plan.start, *np.ravel(pairs)])
    places = {site: place for place, site in enumerate(used.tolist())}
    links = Counter(tuple(sorted(places[site] for site in pair)) for pair in pairs * 2)
    found = best_embedding(links, len(used), device, rings, known=used)
    assert found is not None
    moved = dict(zip(places, found.tolist()))
    steps = [
        step._replace(swaps=[(moved[a], moved[b]) for a, b in step.swaps]) for step in plan.steps
    ]
    return Plan(plan.gates, np.array([moved[site] for site in plan.start.tolist()]), steps)


def placed(cores: Cores, plan: Plan) -> tuple[list[Operation], np.ndarray]:
    """The gates on the device's sites, and the site in which each qubit ends."""
    sites = plan.start.tolist()
    holders = dict(zip(sites, range(cores.qubits)))
    found: list[Operation] = []

    def exchange(first: int, second: int) -> None:
        if first not in holders and second not in holders:
            return
        if first not in holders:
            first, second = second, first
        if second in holders:
            found.append((SWAP, (first, second)))
            holders[first], holders[second] = holders[second], holders[first]
            sites[holders[first]] = first
        else:  # An empty site is in |0⟩, which spares one CX.
            found.extend([(_CX, (first, second)), (_CX, (second, first))])
            holders[second] = holders.pop(first)
        sites[holders[second]] = second

    for step, gates in zip(plan.steps, cores.in_order(step.core for step in plan.steps)):
        for pair in step.swaps:
            exchange(*pair)
        found += [(matrix, tuple(sites[q] for q in qubits)) for matrix, qubits in gates]
        if step.exchanges:
            exchange(*found[-1][1])
    found += [(gate, (site,)) for gate, site in zip(cores.after, sites)]
    return found, np.array(sites)


@lru_cache(maxsize=1 << 12)
def _synthesised(data: bytes) -> QuantumCircuit:
    entries = np.frombuffer(data, complex)
    return exact_circuit(entries.reshape(2, 2) if entries.size == 4 else entries.reshape(4, 4))


def circuit_of(operations: list[Operation], size: int) -> QuantumCircuit:
    """In U and CZ gates, after a last search for gates that merge."""
    circuit = QuantumCircuit(size)
    for matrix, on in merged(Cores.simplified(operations, size).operations()):
        if not np.array_equal(matrix, np.eye(len(matrix))):
            circuit.compose(_synthesised(matrix.tobytes()), on, inplace=True, copy=False)
    return circuit
