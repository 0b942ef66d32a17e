"""The classical commands."""

import threading
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from stat_checks import Z_LIMIT

from qlattice.cli import output


def test_encode_and_decode_agree_with_the_paper(cli):
    encoded = cli("encode", "1,2,2,3", "--columns", 3, "--json").json
    assert (encoded["bitstring"], encoded["array"]) == (
        "000110011",
        [[1, 0, 0], [1, 1, 0], [0, 1, 0]],
    )
    assert cli("encode", 1, 2, 2, 3, "--columns", 3).out.endswith("0 1 0\n1 1 0\n1 0 0\n")
    for arguments in (
        ["000110011", "--slices", 3],
        ["0x33", "--slices", 3, "--columns", 3],
        ["010/110/100"],
        ["0 1 0; 1 1 0; 1 0 0"],
        ["100/110/010", "--first-slice-on-top"],
        ["[[1,0,0],[1,1,0],[0,1,0]]"],
    ):
        assert cli("decode", *arguments, "--json").json == encoded


def test_enumerate(cli):
    assert cli("enumerate", "--slices", 3, "--forks", 5, "--json").json["count"] == 12
    assert cli("enumerate", "--slices", 3, "--forks", 5, "--mirror").out.startswith(
        "11 triangulations"
    )
    assert "bands" in cli("enumerate", "--slices", 2, "--forks", 4, "--topology", "torus").out


@pytest.mark.parametrize(
    ("name", "start"),
    [("a.png", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml"), ("a.obj", b"v ")],
)
def test_draw(cli, name, start):
    assert (
        cli(
            "draw", "1,2,2,3,1", "--out", name, "--topology", "torus" if "pdf" in name else "strip"
        ).code
        == 0
    )
    assert Path(name).read_bytes().startswith(start)
    assert cli("draw", "1,2", "--out", name).code == 2


def test_draw_exports_a_graph(cli):
    cli("draw", "1,2,3,1,2,3,1,2,3", "--topology", "torus", "--out", "flat.graphml")
    assert [degree for _, degree in nx.read_graphml("flat.graphml").degree] == [6] * 9


def test_mc(cli):
    forks = cli(
        "mc", "--slices", 3, "--kappa", -1, "--precision", 0.01, "--seed", 1, "--json"
    ).json["estimates"]["forks"]
    assert abs(forks["mean"] - 3.750998) < Z_LIMIT * forks["error"] <= Z_LIMIT * 0.01
    assert (
        "warning: volume_profile has not converged"
        in cli("mc", "--slices", 5, "--forks", 99, "--samples", 40, "--seed", 1).err
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("encode 1223", "put commas"),
        ("encode 1,3", "slice 2 is empty"),
        ("encode 1,2,2,2 --columns 2", "add columns"),
        ("decode 000110011", "--slices"),
        ("decode 000110011 --slices 2", "do not divide"),
        ("decode 000110010 --slices 3", "slice 1 is empty"),
        ("decode missing.json", "check the path"),
        ("mc --slices 3 --kappa -0.3", "diverges"),
        ("status nowhere", "no run folder"),
        ("run quensh", "did you mean 'quench'"),
        ("run kappa_sweep", "qlattice sweep"),
        ("run quantum_mcmc --shots 5", "no effect"),
    ],
)
def test_bad_arguments(cli, arguments, message):
    outcome = cli(*arguments.split())
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err


def test_decode_reads_what_numpy_saves(cli):
    np.savetxt("array.txt", [[1, 0, 0], [1, 1, 0], [0, 1, 0]])
    assert (
        cli("decode", "array.txt", "--first-slice-on-top", "--json").json["bitstring"]
        == "000110011"
    )


def test_a_log_is_never_silent_and_gives_only_steady_forecasts(monkeypatch, capsys):
    clock = [0]
    monkeypatch.setattr(output, "monotonic", lambda: clock[0])
    log = output.Log()
    # The task comes a second time, with a clock of its own; its pace is uneven at first.
    for clock[0], done in [(1, 0), (2, 100), (6, 100), (500, 0), (504, 40), (508, 50), (512, 75)]:
        log("Checking", done, 100)
        log.remind()
    assert capsys.readouterr().err.splitlines() == [
        "Checking ...",
        "Still working, after 6 s",
        "Checking: still working after 1 s",
        "Checking: 40% after 4 s",
        "Checking: 50% after 8 s",
        "Checking: 75% after 12 s, about 4 s left",
    ]


def test_work_that_tells_nothing_of_its_progress_is_not_silent(monkeypatch, capsys):
    monkeypatch.setattr(output, "_QUIET_SECONDS", 0)
    told = threading.Event()
    monkeypatch.setattr(output.Log, "_tell", lambda log, line: told.set())
    with output.progress_bars():
        assert told.wait(60)
