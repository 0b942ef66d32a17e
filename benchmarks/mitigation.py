"""Zero-noise extrapolation and the forecast of bias, on circuits that no constant was fitted to.

    python benchmarks/mitigation.py [cases] [large] [aer]

All noise is simulated, from stored calibrations.
"""

import sys
import tempfile
import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
from common import EXTENDED, print_header, print_machine, print_row, small, timed, use_test_helpers
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeBerlin
from threadpoolctl import threadpool_limits

import qlattice as ql
from qlattice.experiments.experiment import kind_of
from qlattice.simulation.noise import sampler
from qlattice.simulation.noise.channels import DeviceNoise

DEVICES, NAMES, SHOTS, SHORT = (
    ("fake_heron", "fake_nighthawk"),
    ("forks", "curvature"),
    100_000,
    400,
)
# On a state vector, each noisy shot of 20 qubits would take seconds.
EXACT_MPS = {"method": "matrix_product_state", "matrix_product_state_truncation_threshold": 1e-10}
SPREAD = [[1, 0, 0, 0, 1, 0, 0, 0], [0, 1, 0, 0, 0, 0, 1, 0], [1, 0, 0, 1, 0, 0, 0, 0]]
# The lattice, then the time, steps and order, then any other keys.
CIRCUITS = [
    ((3, 3), (0.4, 1, 2), {"kappa": -0.8}),
    ((3, 3), (0.5, 2, 1), {"kappa": -0.3, "hop": [1, 0.7, 0], "split": [0.5, 0, 0]}),
    ((3, 3, "strip"), (0.7, 3, 1), {"kappa": -1.0, "start": [1, 2, 2, 3]}),
    ((3, 3), (0.5, 2, 1), {"kappa": -0.6, "start": [1, 2, 3, 3]}),
    ((3, 4, "strip"), (0.5, 1, 2), {"kappa": -0.7}),
    ((4, 3, "strip"), (0.4, 2, 1), {"kappa": -0.4}),
    ((3, 2, "torus"), (0.6, 2, 1), {"kappa": -0.9}),
    ((3, 3), (0.7, 2, 2), {"kappa": -0.9}),
    ((3, 3), (0.6, 3, 1), {"kappa": -0.4}),
    ((3, 3), (1.2, 5, 2), {"kappa": -0.8}),
    ((3, 3), (0.9, 3, 2), {"kappa": -0.7}),
    ((3, 3), (0.8, 5, 1), {"kappa": -1.2}),
    ((3, 3, "strip"), (0.8, 4, 2), {"kappa": -1.0, **EXTENDED}),
    ((3, 2), (1.2, 6, 2), {"kappa": -0.9}),
    ((4, 2), (1.0, 6, 1), {"kappa": -0.6}),
]


@dataclass(frozen=True)
class Outcome:
    """Of one observable, less the ideal value."""

    gates: int
    bias: float
    shot_noise: float
    forecast: float
    left: float
    error: float


def outcomes(experiment, device, names=NAMES):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = ql.run_experiment(experiment, backend=device, out=folder, force=True).result
    stages = (result.get("ensemble") or result["snapshots"][-1])["observables"]
    gates = max(cost["two_qubit_gates"] for cost in result["circuits"].values())
    for name in names:
        ideal, before = stages["ideal"][name]["mean"], (stages["kept"] | stages["mitigated"])[name]
        after = stages.get("extrapolated", {}).get(name, {"mean": np.nan, "error": np.nan})
        bias, left = before["mean"] - ideal, after["mean"] - ideal
        yield Outcome(gates, bias, before["error"], before["gate_bias"], left, after["error"])


def cells(x):
    after = "none" if np.isnan(x.left) else f"{x.left:+.3f} ± {x.error:.3f}"
    return f"{x.bias:+.3f} ± {x.shot_noise:.3f} ({x.forecast:+.3f})", after


def cases():
    header = ("bias of ⟨F⟩ (forecast)", "extrapolated", "of the curvature", "extrapolated")
    print_header("quench", "device", "CZs", *header)
    found, precise = [], []
    for shape, (time, steps, order), keys in CIRCUITS:
        formula = {"time": time, "steps": steps, "order": order, "snapshots": 1}
        experiment = small("quench", *shape, shots=SHOTS, **formula, **keys)
        label = f"{shape[0]}×{shape[1]} {experiment.lattice.topology}, {steps} of order {order}"
        for device in DEVICES:
            found += (pair := list(outcomes(experiment, device)))
            print_row(label, device[5:], pair[0].gates, *cells(pair[0]), *cells(pair[1]))
            if pair[0].gates <= SHORT:
                precise += outcomes(experiment.replace(shots=10 * SHOTS), device)
    summarise(found, precise)


def summarise(found, precise):
    """``precise`` has ten times the shots, since their noise can hide how little bias is left."""
    short = [x for x in found if x.gates <= SHORT]
    given = [x for x in found if x.gates <= 1000 and not np.isnan(x.left)]
    print_header("measure", "target", "met by", "median", "worst")
    for label, values, limit in (
        (f"bias left ÷ bias, to {SHORT} CZs", [abs(x.left / x.bias) for x in short], 0.2),
        ("the same, with ten times the shots", [abs(x.left / x.bias) for x in precise], 0.2),
        (
            f"bar ÷ bias removed, to {SHORT} CZs",
            [x.error / abs(x.bias - x.left) for x in short],
            0.5,
        ),
        ("bias left ÷ bar, to 1,000 CZs", [abs(x.left) / x.error for x in given], 2),
        ("factor between forecast and bias", [factor(x.forecast / x.bias) for x in found], 2),
    ):
        met = f"{sum(value <= limit for value in values)} of {len(values)}"
        print_row(label, f"≤ {limit}", met, f"{np.median(values):.2f}", f"{np.max(values):.2f}")


def factor(ratio):
    return max(ratio, 1 / ratio) if ratio > 0 else np.inf


def large():
    """Past 16 qubits the curvature keeps its readout errors, and so does its forecast."""
    print_header("experiment", "device", "CZs", "observable", "bias (forecast)", "extrapolated")
    sweep = {"time": 0.4, "steps": 1, "order": 1, "snapshots": 1, "shots": 40_000}
    ground = "ground_state_hardware"
    factors = []
    for label, experiment, extra in (
        ("3×8 strip", small("quench", 3, 8, "strip", kappa=-0.9, start=SPREAD, **sweep), ()),
        ("`hardware_large`", "hardware_large", ()),
        ("`ground_state_hardware`", ground, ("energy",)),
    ):
        for device in DEVICES:
            names = (*NAMES, *extra)
            for observable, x in zip(names, outcomes(experiment, device, names)):
                print_row(label, device[5:], x.gates, observable, *cells(x))
                factors.append(factor(x.forecast / x.bias))
    print(f"\nThe forecast is off by a factor of {max(factors):.2f} at worst.")


def aer():
    """The only approximation of the trajectories is that relaxation becomes Pauli noise."""
    use_test_helpers()
    from aer_noise import aer_counts

    start = [[0, 1, 0, 0, 1]] * 4
    experiment = small(
        "quench", 4, 5, "strip", start=start, time=0.3, steps=1, order=1, snapshots=1
    )
    target, lattice = FakeBerlin().target, experiment.lattice
    native = ql.compile_circuit(kind_of(experiment).batch([], 0).circuits["time-1"], target)
    sampler._LARGEST_DENSITY = 0
    noisy = sampler.NoisySampler(DeviceNoise(target).applied_to(native), 40_000)
    print_header(
        f"4×5 strip, {native.count_ops()['cz']} CZs",
        "shots",
        "time",
        "l₁",
        "l₂",
        "l₃",
        "l₄",
        "curvature",
    )

    def batch_on_aer(number):
        seed = 1 + 10**6 * number
        with threadpool_limits(1):
            return Counter(
                aer_counts(native, target, 300, seed, max_parallel_threads=1, **EXACT_MPS)
            )

    for label, draw in (
        ("qlattice", lambda: noisy.sample(1, lambda share: None).counts),
        ("Aer", lambda: sum(map(batch_on_aer, range(10)), Counter())),
        (
            "no noise",
            lambda: (
                AerSimulator().run(native, shots=40_000, seed_simulator=1).result().get_counts()
            ),
        ),
    ):
        seconds, counts = timed(draw)
        ensemble = ql.Ensemble.from_counts(lattice, counts)
        values = ", ".join(str(ensemble.estimate(x)) for x in ("volume_profile", "curvature"))
        print_row(label, f"{Counter(counts).total():,}", f"{seconds:.0f} s", *values.split(", "))


if __name__ == "__main__":
    print_machine("qiskit", "qiskit-aer")
    for part in (cases, large, aer):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
