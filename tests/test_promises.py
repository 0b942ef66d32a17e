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
from stored_runs import RUNS, STORED, leaves

import qlattice as ql
from qlattice.backends.profiles import load_profile
from qlattice.cli import app

ROOT = Path(__file__).parents[1]


RELEASED = set((Path(__file__).parent / "public_interface.txt").read_text().splitlines())


def describe(name, thing):
    """One line for the name, each argument and each default. A positional one has its place."""
    yield name
    is_class = inspect.isclass(thing) and not issubclass(thing, Exception)
    if not (is_class or inspect.isfunction(thing) or inspect.ismethod(thing)):
        return
    for place, p in enumerate(inspect.signature(thing).parameters.values()):
        yield f"{name}({p.name})" if p.kind == p.KEYWORD_ONLY else f"{name}({place}:{p.name})"
        if p.default is not p.empty:
            yield f"{name}({p.name}={getattr(p.default, '__name__', None) or repr(p.default)})"
        elif p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            yield f"{name}({p.name} is required)"


def public_interface():
    for name in ql.__all__:
        thing = getattr(ql, name)
        yield from describe(name, thing)
        if inspect.ismodule(thing) or (inspect.isclass(thing) and not issubclass(thing, Exception)):
            for member, value in inspect.getmembers(thing):
                is_imported = (
                    inspect.ismodule(thing) and getattr(value, "__module__", "") != thing.__name__
                )
                if not is_imported and not member.startswith("_"):
                    yield from describe(f"{name}.{member}", value)
    for name, command in typer.main.get_command(app).commands.items():
        yield f"qlattice {name}"
        for option in command.params:
            yield from (f"qlattice {name} {flag}" for flag in option.opts if flag[0] == "-")
            rule = " is required" if option.required else f"={option.default}"
            yield f"qlattice {name}({option.opts[0]}{rule})"


def broken_promises(released, present):
    """What has gone or changed, and each new demand on a caller of something that was released."""
    demands = {line for line in released | present if line.endswith(" is required)")}
    new_demands = {line for line in demands - released if line.partition("(")[0] in released}
    return released - demands - present | new_demands


def test_released_names_arguments_and_defaults_remain():
    assert len(RELEASED) > 1000
    assert broken_promises(RELEASED, set(public_interface())) == set()


@pytest.mark.parametrize(
    ("later", "broken"),
    [
        (lambda time, order=2, *, seed=1: None, set()),
        (lambda time=1.0, order=2: None, set()),
        (lambda time, order=4: None, {"evolve(order=2)"}),
        (lambda time, order=2, *, seed: None, {"evolve(seed is required)"}),
        (lambda time, *, order=2: None, {"evolve(1:order)"}),
    ],
)
def test_each_kind_of_break_is_seen(later, broken):
    released = set(describe("evolve", lambda time, order=2: None))
    assert broken_promises(released, set(describe("evolve", later))) == broken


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
    if name == "rescaled-ring-quench":
        # A less biased estimator has replaced the one that made these. Other stages hold exactly.
        for label in ("peaks", "time_variance"):
            rescaled = ("snapshots", 1, "observables", "rescaled", label)
            for path in (rescaled, ("comparison", label, "quantum")):
                change = fresh[(*path, "mean")] - means.pop((*path, "mean"))
                assert abs(change) < fresh[(*path, "error")] / 2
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


@pytest.mark.long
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
