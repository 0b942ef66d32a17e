"""The speed of Monte Carlo and of decoding.

    python benchmarks/classical.py [PEER_COMMAND ...]

PEER_COMMAND runs another code's chain on a torus of 16,000 triangles and 100 slices, and prints
two numbers: the moves that it attempts in a second, and the moves that it makes.
"""

import os
import resource
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from common import print_header, print_machine, print_row, timed

import qlattice as ql
from qlattice.classical.measure import Measure
from qlattice.classical.pachner import PachnerChain

TORUS = {"slices": 100, "topology": "torus", "min_slice_length": 3}


def move_rate(forks, moves=100_000_000):
    chain = PachnerChain(
        Measure(kappa=None, forks=forks, **TORUS), np.random.default_rng(1), forks, forks, 1
    )
    chain.attempt(moves // 2)
    seconds, made = timed(lambda: chain.attempt(moves))
    return np.array([moves, made]) / seconds


def moves(peer_command):
    print_header("chain", "triangles", "attempts a second", "moves made a second")
    rates = {forks: move_rate(forks) for forks in (800, 8000, 80_000, 800_000)}
    for forks, rate in rates.items():
        print_row("qlattice", f"{2 * forks:,}", *(f"{value / 1e6:.1f} million" for value in rate))
    if peer_command:
        peer = np.max(
            [list(map(float, subprocess.check_output(peer_command).split())) for _ in range(3)],
            axis=0,
        )
        print_row("peer", "16,000", *(f"{value / 1e6:.1f} million" for value in peer))
        print_row("ratio", "16,000", *(f"{value:.1f}" for value in rates[8000] / peer))


def effective_samples():
    print_header("sampler", "variance of the slice length", "effective samples", "a second")
    rates = []
    for sampler, options in (
        ("pachner", {"samples": 8000, "interval": 800_000, "burn_in": 200}),
        ("direct", {"samples": 40_000}),
    ):
        options |= {
            "forks": 8000,
            "sampler": sampler,
            "chains": 1,
            "observables": (),
            "seed": 1,
            **TORUS,
        }
        ql.monte_carlo(**options | {"samples": 8, "burn_in": 0})
        seconds, chain = timed(lambda options=options: ql.monte_carlo(**options))
        estimate = chain.estimate("slice_length_variance")
        rates.append(estimate.effective_samples / seconds)
        print_row(sampler, estimate, f"{estimate.effective_samples:,.0f}", f"{rates[-1]:,.1f}")
    print_row("ratio", "", "", f"{rates[1] / rates[0]:,.0f}")


def decode(shots, as_text):
    lattice, rng = ql.ForkLattice(4, 30), np.random.default_rng(1)
    ql.decode_shots(lattice, ["1" * 120])
    # Half-filled random arrays are the worst case: large, and all different.
    data = rng.integers(256, size=(shots, 15), dtype=np.uint8)
    if as_text:
        data = [f"{int.from_bytes(row.tobytes()):0120b}" for row in data]
    seconds, _ = timed(lambda: ql.decode_shots(lattice, data, byte_order="little"))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def decoding():
    print_header("120-qubit shots", "given as", "time", "peak memory of the process")
    for shots, as_text in ((10**6, True), (10**6, False), (10**7, False)):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, gigabytes = pool.submit(decode, shots, as_text).result()
        print_row(
            f"{shots:,}",
            "bitstrings" if as_text else "packed bytes",
            f"{seconds:.1f} s",
            f"{gigabytes:.2f} GB",
        )


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"
    print_machine("numba")
    moves(sys.argv[1:])
    effective_samples()
    decoding()
