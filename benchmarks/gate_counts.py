"""Two-qubit gates and depth against generic compilers. Needs the `benchmark` extra.

    python benchmarks/gate_counts.py [--plot]

For one step on a device, the leading peers get three seeds and keep their best. qlattice gets its
default seed, once; a further table shows what its other seeds give.
"""

import sys

import numpy as np
from common import IMAGES, hamiltonian, pauli_circuit, print_header, print_machine, print_row
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler.passes import HLSConfig
from qiskit_ibm_runtime.fake_provider import FakeBerlin, FakeBoston

import qlattice as ql
from qlattice.display import PALETTE, new_figure

SHAPES = [(3, 4), (4, 6), (6, 10), (8, 12)]
FORMULAS = {"one first-order step": (1, 1), "four second-order steps": (4, 2)}
STEP = 0.125
SEEDS = range(1, 21)
PAULI_PEERS = ("Qiskit, grouped", "Qiskit, sorted", "Rustiq", "TKET", "Symphony")


def size(circuit):
    cost = ql.circuit_cost(circuit)
    return cost.two_qubit_gates, cost.two_qubit_depth


def level_three(circuit, device, seeds):
    """The fewest gates and the least depth, which may come from different seeds."""
    options = {"backend": device} if device else {"basis_gates": ["cz", "rz", "sx", "x"]}
    # A state that starts in |0> would let a compiler drop gates that the others must keep.
    options |= {"optimization_level": 3, "qubits_initially_zero": False}
    return np.min(
        [size(transpile(circuit, seed_transpiler=s, **options)) for s in range(1, seeds + 1)],
        axis=0,
    )


def tket_circuits(pauli):
    from pytket import Circuit
    from pytket.circuit import OpType, PauliExpBox
    from pytket.extensions.qiskit import tk_to_qiskit
    from pytket.passes import AutoRebase, DecomposeBoxes, FullPeepholeOptimise, GreedyPauliSimp
    from pytket.pauli import Pauli

    gate, circuit = pauli.data[0].operation, Circuit(pauli.num_qubits)
    for letters, qubits, angle in gate.synthesis.expand(gate):
        if letters:
            circuit.add_gate(
                PauliExpBox([getattr(Pauli, p) for p in letters], float(angle) / np.pi),
                list(qubits),
            )
    # GreedyPauliSimp is best with any two qubits coupled; plain ladders route better.
    for first in (GreedyPauliSimp(thread_timeout=60, trials=1), DecomposeBoxes()):
        copy = circuit.copy()
        for step in (
            first,
            FullPeepholeOptimise(allow_swaps=False),
            AutoRebase({OpType.CX, OpType.TK1}),
        ):
            step.apply(copy)
        yield tk_to_qiskit(copy, replace_implicit_swaps=False, perm_warning=False)


def as_unitaries(circuit):
    """The second baseline: our own schedule, with each bond as one matrix."""
    plain = QuantumCircuit(circuit.num_qubits)
    for item in circuit.data:
        if item.name == "bond":
            plain.unitary(item.operation.to_matrix(), item.qubits)
        else:
            plain.append(item)
    return plain


def rustiq_circuit(pauli):
    config = HLSConfig(PauliEvolution=[("rustiq", {"upto_phase": True, "optimize_count": True})])
    return transpile(pauli, basis_gates=["cx", "u"], hls_config=config, optimization_level=0)


def symphony_circuit(h, time):
    """One sweep from phoenix-quantum, which chooses the order of the terms for itself."""
    import phoenix

    terms = [
        (label, time * x.real) for label, x in h.to_sparse_pauli_op().to_list() if label.strip("I")
    ]
    circuit = phoenix.compile_hamiltonian_simulation(phoenix.Hamiltonian(*map(list, zip(*terms))))
    return transpile(circuit, basis_gates=["cx", "u"], optimization_level=1)


def network_circuits(h, time):
    """One first-order sweep from each of the compilers that build whole Pauli networks."""
    pauli = pauli_circuit(h, time, 1, 1)
    return [rustiq_circuit(pauli), *tket_circuits(pauli), symphony_circuit(h, time)]


def measure(shape, steps, order, devices):
    h, time = hamiltonian(*shape), STEP * steps
    ours = ql.trotter_circuit(h, time, steps, order)
    networks = network_circuits(h, STEP / order)
    if order == 2:
        # These compilers take hours on eight sweeps at once, so they get one, which is mirrored.
        halves = zip(networks, network_circuits(h, -STEP / 2))
        networks = [
            there.compose(back.inverse()).repeat(steps).decompose(reps=2) for there, back in halves
        ]
    for name, device in devices.items():
        seeds = 3 if device and steps == 1 else 1
        yield (
            name,
            {
                "qlattice": size(ql.compile_circuit(ours, device)),
                "Qiskit, grouped": level_three(
                    pauli_circuit(h, time, steps, order, True), device, seeds
                ),
                "Qiskit, sorted": level_three(pauli_circuit(h, time, steps, order), device, seeds),
                "Rustiq": level_three(networks[0], device, 1),
                "TKET": np.minimum(
                    level_three(networks[1], device, 1), level_three(networks[2], device, seeds)
                ),
                "Symphony": level_three(networks[3], device, seeds),
                "bond unitaries": level_three(as_unitaries(ours), device, seeds),
            },
        )


def seed_spread(results, devices):
    print_header("lattice", "device", "gates", "depth", "best Pauli peer ÷ our worst")
    for (shape, name), row in results.items():
        if devices[name]:
            circuit = ql.trotter_circuit(hamiltonian(*shape), STEP, 1, 1)
            ours = np.array(
                [size(ql.compile_circuit(circuit, devices[name], seed=s)) for s in SEEDS]
            )
            ratios = np.min([row[peer] for peer in PAULI_PEERS], axis=0) / ours.max(axis=0)
            spans = (f"{np.median(x):.0f} ({x.min()} to {x.max()})" for x in ours.T)
            print_row("{}×{}".format(*shape), name, *spans, "{:.2f} / {:.2f}".format(*ratios))


def plot(results):
    figure = new_figure(10, 3.3)
    for ax, device in zip(
        figure.subplots(1, 3, sharey=True), dict.fromkeys(key[1] for key in results)
    ):
        rows = [results[shape, device] for shape in SHAPES]
        series = {
            "best peer, Pauli terms": [min(row[peer][0] for peer in PAULI_PEERS) for row in rows],
            "Qiskit, bond unitaries": [row["bond unitaries"][0] for row in rows],
            "qlattice": [row["qlattice"][0] for row in rows],
        }
        for (label, gates), colour, marker in zip(series.items(), PALETTE[2::-1], "^so"):
            ax.plot([n * m for n, m in SHAPES], gates, color=colour, marker=marker, label=label)
        ax.set(title=device, xlabel="qubits", ylim=(0, None))
    figure.axes[0].set(
        ylabel="two-qubit gates in one step",
        ylim=(0, 1.05 * max(min(row[peer][0] for peer in PAULI_PEERS) for row in results.values())),
    )
    figure.axes[0].legend(frameon=False)
    figure.savefig(IMAGES / "gate_counts.png", dpi=110)


def main():
    print_machine("qiskit", "pytket", "phoenix-quantum")
    devices = {"all-to-all": None, "FakeBoston": FakeBoston(), "FakeBerlin": FakeBerlin()}
    for title, (steps, order) in FORMULAS.items():
        print(f"\n{title}: two-qubit gates / two-qubit depth")
        print_header(
            "lattice",
            "device",
            "qlattice",
            *PAULI_PEERS,
            "bond unitaries",
            "best Pauli peer ÷ ours",
            "bond unitaries ÷ ours",
        )
        results = {}
        for shape in SHAPES:
            for name, row in measure(shape, steps, order, devices):
                results[shape, name] = row
                rivals = (
                    np.min([row[peer] for peer in PAULI_PEERS], axis=0),
                    row["bond unitaries"],
                )
                ratios = ["{:.2f} / {:.2f}".format(*rival / row["qlattice"]) for rival in rivals]
                print_row(
                    "{}×{}".format(*shape),
                    name,
                    *("{} / {}".format(*cell) for cell in row.values()),
                    *ratios,
                )
        if order == 1:
            seed_spread(results, devices)
        if "--plot" in sys.argv and order == 1:
            plot(results)


if __name__ == "__main__":
    main()
