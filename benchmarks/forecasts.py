"""The forecast of a dry run against the run itself, on cases that no constant was fitted to.

python benchmarks/forecasts.py
"""

from common import EXTENDED, in_fresh_process, print_header, print_machine, print_row, small

import qlattice as ql


def every(period, slices, columns):
    return [[int(m % period == 0) for m in range(columns)]] * slices


CASES = [
    small("quench", 3, 7, steps=12, backend="aer"),
    small("quench", 2, 11, "strip", steps=6, snapshots=2, backend="aer"),
    small("equilibrium", 2, 8, time=40, backend="aer"),
    small("path-integral", 5, 16, shots=8000, backend="aer"),
    small("quench", 2, 8, steps=8, snapshots=2, shots=2000, backend="aer_mps"),
    small("quench", 2, 60, "strip", start=every(3, 2, 60), time=1.5, steps=10, backend="mps"),
    small(
        "quench",
        4,
        14,
        "strip",
        start=every(4, 4, 14),
        time=0.6,
        steps=4,
        snapshots=2,
        backend="mps",
    ),
    small("quench", 2, 16, start=every(4, 2, 16), time=0.8, steps=6, backend="mps", **EXTENDED),
    small("quench", 3, 9, "torus", time=0.7, steps=6, snapshots=2, backend="mps"),
    small("path-integral", 7, 14, kappa=-0.7, backend="mps"),
    small("quench", 3, 3, steps=3, snapshots=2, backend="fake_heron"),
    small("quench", 2, 7, "strip", steps=1, snapshots=1, shots=1000, backend="fake_nighthawk"),
]

if __name__ == "__main__":
    print_machine("qiskit-aer")
    print_header("case", "backend", "forecast", "run", "ratio in time", "ratio in memory")
    for case in CASES:
        forecast = ql.dry_run(case)["forecast"]
        expected, found = (
            (forecast["seconds"], forecast["memory_bytes"]),
            in_fresh_process(ql.run_experiment, case),
        )
        lattice = case.lattice
        print_row(
            f"{case.settings.kind}, {lattice.slices}×{lattice.columns} {lattice.topology}",
            case.run.backend,
            *(f"{seconds:.0f} s, {memory / 1e9:.2f} GB" for seconds, memory in (expected, found)),
            *(f"{x / y:.2f}" for x, y in zip(expected, found)),
        )
