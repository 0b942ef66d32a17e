"""Dry runs: their forecasts against the runs themselves, and their own time at the limits.

    python benchmarks/forecasts.py [short_runs] [long_runs] [limits]

Every case starts from an empty cache of tuned circuits.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import EXTENDED, in_fresh_process, print_header, print_machine, print_row, small

import qlattice as ql

BOTH = ["energy", "entanglement_entropy"]


def ring(kind, forks, **keys):
    return ql.load_experiment({"ring": {"forks": forks}, "experiment": {"kind": kind}}).replace(
        **keys
    )


def every(period, slices, columns):
    return [[int(m % period == 0) for m in range(columns)]] * slices


SHORT_RUNS = [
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
LONG_RUNS = [
    small("quench", 3, 4, snapshots=20, shots=10_000_000),
    small("quench", 3, 7, time=3, snapshots=2),
    small("quench", 3, 4, time=60, snapshots=60),
    small("ground-state", 3, 28, "strip", kappa=-0.6, backend="mps"),
    small("ground-state", 4, 4, kappa=-0.3, sweeps=3),
    small("quench", 2, 7, time=1.5, snapshots=3, tune=True),
    small("path-integral", 6, 200, kappa=-0.7, backend="mps"),
    small("monte-carlo", 30, 4, forks=900, samples=100_000),
]
AT_THE_LIMITS = [
    small("ground-state", 3, 20, "strip", backend="mps"),
    small("ground-state", 4, 1024, "strip", sweeps=8, backend="mps", **EXTENDED),
    small("ground-state", 3, 48, "strip", backend="fake_heron", **EXTENDED),
    small("ground-state", 5, 6, backend="mps"),
    small("quench", 3, 4, time=10_000),
    small("quench", 3, 4, time=100, snapshots=100, observables=BOTH),
    small("quench", 3, 4, time=20, tolerance=1e-4, order=4),
    small("quench", 3, 4, steps=80_000, snapshots=1),
    small("quench", 3, 4, snapshots=100, shots=10_000_000),
    small("quench", 4, 4, time=4, snapshots=20, tune=True),
    small("quench", 4, 5, time=10),
    small("quench", 4, 7),
    small("quench", 4, 1024, "strip", start=every(4, 4, 1024), steps=40, backend="mps"),
    small("quench", 64, 64, steps=2, backend="mps"),
    small("quench", 3, 34, "strip", start="ground-state", start_kappa=-1, backend="mps"),
    small("quench", 3, 3, time=0.5, snapshots=100, observables=BOTH, backend="fake_heron"),
    small("quench", 6, 24, steps=30, snapshots=30, backend="fake_heron"),
    small("path-integral", 8, 512, backend="mps"),
    small("path-integral", 4, 1024),
    small("path-integral", 6, 20, backend="fake_heron"),
    small("equilibrium", 4, 6, time=10_000, steps=40_000),
    small("equilibrium", 3, 4, time=300, tolerance=0.001),
    small("quantum-mcmc", 4, 6, chains=10_000, rounds=200),
    small("monte-carlo", 100, 4, forks=1_000_000, samples=100_000),
    ring("quench", 2048, steps=40, backend="free_fermions"),
    ring("quench", 2048, rigidity=1, snapshots=20, backend="mps"),
    ring("quench", 60, time=4, snapshots=10, backend="fake_heron"),
    ring("path-integral", 256, backend="mps"),
]


def name_of(case):
    sizes = "×".join(str(x) for x in vars(case.lattice).values() if isinstance(x, int))
    return f"{case.settings.kind}, {sizes}"


def compare(cases):
    print_header("case", "backend", "forecast", "run", "ratio in time", "ratio in memory")
    for case in cases:
        with tempfile.TemporaryDirectory() as cache:
            os.environ["XDG_CACHE_HOME"] = cache
            plan = ql.dry_run(case)
            found = in_fresh_process(ql.run_experiment, case)
        expected = plan["forecast"]["seconds"], plan["forecast"]["memory_bytes"]
        print_row(
            name_of(case),
            case.run.backend,
            *(f"{seconds:.0f} s, {memory / 1e9:.2f} GB" for seconds, memory in (expected, found)),
            *(f"{x / y:.2f}" for x, y in zip(expected, found)),
        )


def short_runs():
    compare(SHORT_RUNS)


def long_runs():
    compare(LONG_RUNS)


def watched_dry_run(case):
    """The command's time, its longest silence, and its first line that is no progress."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.toml")
        path.write_text(case.to_toml(), "utf-8")
        command = ["timeout", "60", sys.executable, "-m", "qlattice", "run", path, "--dry-run"]
        times = [time.perf_counter()]
        ending = ""
        with subprocess.Popen(
            command,
            env=os.environ | {"XDG_CACHE_HOME": folder},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as process:
            for line in process.stdout:
                times.append(time.perf_counter())
                if line.startswith(("It would", "Forecast:", "error")):
                    ending = line.strip()
        times.append(time.perf_counter())
    return times[-1] - times[0], np.diff(times).max(), ending


def limits():
    print_header("case", "backend", "dry run", "longest silence", "answer")
    for case in AT_THE_LIMITS:
        seconds, silence, ending = watched_dry_run(case)
        print_row(name_of(case), case.run.backend, f"{seconds:.0f} s", f"{silence:.1f} s", ending)


if __name__ == "__main__":
    print_machine("qiskit-aer")
    for part in (short_runs, long_runs, limits):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
