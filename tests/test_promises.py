"""What was released keeps working."""

import csv
import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer.main

import qlattice as ql
from qlattice.backends.profiles import load_profile
from qlattice.cli import app

ROOT = Path(__file__).parents[1]
STORED = Path(__file__).parent / "stored" / "format-1"


def public_interface():
    """One line for each name, argument and flag. A positional argument carries its place."""

    def describe(name, thing):
        yield name
        if (
            inspect.isfunction(thing)
            or inspect.ismethod(thing)
            or (inspect.isclass(thing) and not issubclass(thing, Exception))
        ):
            for place, p in enumerate(inspect.signature(thing).parameters.values()):
                yield (
                    f"{name}({p.name})" if p.kind == p.KEYWORD_ONLY else f"{name}({place}:{p.name})"
                )

    for name in ql.__all__:
        yield from describe(name, thing := getattr(ql, name))
        if inspect.ismodule(thing) or (inspect.isclass(thing) and not issubclass(thing, Exception)):
            for member, value in inspect.getmembers(thing):
                own = (
                    not inspect.ismodule(thing)
                    or getattr(value, "__module__", "") == thing.__name__
                )
                if own and not member.startswith("_"):
                    yield from describe(f"{name}.{member}", value)
    for name, command in typer.main.get_command(app).commands.items():
        yield from (
            f"qlattice {name} {flag}"
            for option in command.params
            for flag in option.opts
            if flag[0] == "-"
        )


def test_released_names_and_arguments_remain():
    released = set((Path(__file__).parent / "public_interface.txt").read_text().splitlines())
    assert len(released) > 300
    assert released <= set(public_interface())


RUNS = sorted(path.parent.name for path in STORED.glob("*/result.json"))


def leaves(data, path=()):
    if isinstance(data, dict | list):
        for key, item in data.items() if isinstance(data, dict) else enumerate(data):
            yield from leaves(item, (*path, key))
    else:
        yield path, data


@pytest.mark.parametrize("name", RUNS)
def test_stored_runs_open_whole(name):
    run = ql.open_run(shutil.copytree(STORED / name, name))
    assert "<table>" in run._repr_html_()
    stored, fresh = run.result, dict(leaves(run.analyse()))
    assert ql.load_experiment(run.path / "experiment.toml").to_dict() == stored["experiment"]
    # Equal Monte Carlo means show that the seeds, which are hashes of the keys, are unchanged.
    means = {path: value for path, value in leaves(stored) if "mean" in path}
    if stored["kind"] == "ground-state":
        # The sampler that made these was corrected, so they hold only within their errors.
        for label, entry in stored["comparison"].items():
            path = ("comparison", label, "monte_carlo")
            errors = entry["monte_carlo"]["error"], fresh[(*path, "error")]
            assert (
                abs(fresh[(*path, "mean")] - means.pop((*path, "mean")))
                < 4 * np.hypot(*errors) + 1e-9
            )
    assert {path: fresh[path] for path in means} == pytest.approx(means, abs=1e-7)
    assert {path for path, _ in leaves(stored) if "warnings" not in path} <= set(fresh)


def test_a_stored_sweep_carries_on_with_no_point_computed_again():
    folder = shutil.copytree(STORED / "sweep", "sweep")
    with open(STORED / "sweep" / "sweep.csv", encoding="utf-8") as file:
        means = [float(row["mean"]) for row in csv.DictReader(file)]
    found = ql.sweep(STORED / "sweep.toml", out=folder)
    assert (found.computed, found.reused, found.failures) == (0, 4, [])
    assert [row["mean"] for row in found.rows] == means


def test_stored_profile_and_checkpoint_open():
    assert load_profile(str(STORED / "profile.toml")).max_device_seconds == 60
    options = {
        "slices": 2,
        "kappa": -1,
        "chains": 2,
        "checkpoint": shutil.copy(STORED / "chain.npz", "."),
    }
    stored = ql.monte_carlo(**options, samples=20).series("forks")
    assert np.array_equal(ql.monte_carlo(**options, samples=40).series("forks")[:, :10], stored)
    assert np.array_equal(stored[0], np.load(STORED / "chain.npz")["record/0/0"].sum(axis=1))


def test_the_installed_package_needs_no_checkout():
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", "site"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *options, ROOT], check=True, capture_output=True
    )
    script = "import qlattice as q; print(q.__file__, q.dry_run('equilibrium')['circuits'])"
    environment = os.environ | {"PYTHONPATH": f"site{os.pathsep}{os.environ['PYTHONPATH']}"}
    output = subprocess.run(
        [sys.executable, "-c", script], env=environment, check=True, capture_output=True, text=True
    )
    assert output.stdout.startswith(str(Path("site").resolve()))
    assert "two_qubit_gates" in output.stdout
    assert Path("site/qlattice/report/page.html").exists()
