"""What the tests against the stand-in for IBM's service share."""

import json
import re
import shutil
import ssl
from pathlib import Path

import pytest
from ibm_server import TOKEN, Server
from processes import trust_no_certificate
from qiskit_ibm_runtime.accounts import management

import qlattice as ql
from qlattice.backends.ibm import connection
from qlattice.backends.remote import job

EXPERIMENT = """
[lattice]
slices = 2
columns = 2
[experiment]
kind = "quench"
time = 0.6
steps = 1
snapshots = 1
[run]
backend = "device.toml"
shots = 500
"""
SUBMIT = ("submit", "small.toml", "--out", "run")


def profile(**keys):
    keys = {"provider": "ibm", "device": "ibm_boston", **keys}
    Path("device.toml").write_text(
        "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    )


@pytest.fixture
def server(tmp_path, monkeypatch, no_drawing):
    server = Server()
    for name, value in server.environment(tmp_path).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(
        management, "_DEFAULT_ACCOUNT_CONFIG_JSON_FILE", str(tmp_path / ".qiskit/qiskit-ibm.json")
    )
    monkeypatch.setattr(connection, "BACKOFF_SECONDS", (0, 0))
    monkeypatch.setattr(job, "SEARCH_LAG_SECONDS", 0.2)
    monkeypatch.setattr("urllib3.util.retry.Retry.get_backoff_time", lambda self: 0)
    monkeypatch.setattr(ssl.SSLContext, "load_verify_locations", trust_no_certificate)
    Path("small.toml").write_text(EXPERIMENT)
    profile()
    yield server
    server.shutdown()
    server.server_close()
    assert not [
        path
        for path in tmp_path.rglob("*")
        if path.is_file() and TOKEN.encode() in path.read_bytes()
    ]


def states(outcome):
    return [job["state"] for job in outcome.json["jobs"]]


def total_shots(folder="run"):
    return sum(ql.open_run(folder).counts("time-1").values())


def assert_clean_failure(outcome, code, message):
    assert outcome.code == code
    assert re.search(message, outcome.err.splitlines()[-1])
    assert TOKEN not in outcome.out + outcome.err


@pytest.fixture
def released(server):
    """A run that the release left pending, with its two jobs on the server."""
    stored = Path(__file__).parent / "stored" / "format-1"
    shutil.copytree(stored / "ibm-pending", "run")
    for name in ("ibm-experiment.toml", "ibm-profile.toml"):
        shutil.copy(stored / name, name)
    server.qubits = 156
    server.jobs += json.loads((stored / "ibm-pending-jobs.json").read_text())
