import gc
import json
import os
import runpy
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

pytest_plugins = ["ibm_setup"]
GUARD = Path(__file__).parent / "loopback"
runpy.run_path(str(GUARD / "sitecustomize.py"))
for name in [
    name for name in os.environ if name.lower().endswith("_proxy") or name.startswith("QISKIT_IBM")
]:
    del os.environ[name]
# The tests run side by side, one to a core.
os.environ.update(
    USAGE_DATA_OPT_OUT="True",
    PYTHONPATH=str(GUARD),
    OMP_NUM_THREADS="1",
    RAYON_NUM_THREADS="1",
    MPLBACKEND="agg",
)


def pytest_collection_finish():
    """The collector would otherwise go through every loaded module and device, again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True, scope="session")
def shared_cache(tmp_path_factory):
    """Tuned circuits are shared between the tests of one run, and with no other."""
    own = tmp_path_factory.getbasetemp()
    os.environ["XDG_CACHE_HOME"] = str(
        (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache"
    )


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    """No test sees the user's files, profiles or saved account."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))


@pytest.fixture
def no_drawing(monkeypatch):
    """Drawing takes longer than all the rest, and has tests of its own."""
    from processes import write_blank_report

    monkeypatch.setattr("qlattice.experiments.runs.run.write_report", write_blank_report)


@pytest.fixture(autouse=True)
def routing_effort(request, monkeypatch):
    """A short annealing and a narrow beam give circuits as right, with a few more gates."""
    marker = request.node.get_closest_marker("short_annealing")
    if not marker or marker.kwargs.get("off"):
        return
    from qlattice.compiler.routing import search
    from qlattice.compiler.routing.general import route
    from qlattice.compiler.routing.layout import annealing

    monkeypatch.setattr(route, "_WIDEST", 8)
    monkeypatch.setattr(route, "_SABRE_SEEDS", 1)
    monkeypatch.setattr(search, "_MOST_SHAKES", 1)
    anneal_schedule, anneal_layout = search.anneal_schedule, annealing._anneal
    monkeypatch.setattr(
        search,
        "anneal_schedule",
        lambda bonds, device, cooling, *rest: anneal_schedule(
            bonds, device, replace(cooling, moves=cooling.moves // 16), *rest
        ),
    )
    monkeypatch.setattr(
        annealing, "_anneal", lambda *given: anneal_layout(*given[:-2], given[-2] // 16, given[-1])
    )


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run a command line in this process."""
    from qlattice.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main(list(map(str, arguments)))
        return Outcome(ending.value.code, *capsys.readouterr())

    return run
