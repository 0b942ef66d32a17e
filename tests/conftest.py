import json
import os
import runpy
from dataclasses import dataclass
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
