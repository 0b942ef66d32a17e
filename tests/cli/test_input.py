"""Files as people save them, bad input, and trouble on the way."""

import errno
import json
import os
import re
import resource
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import qlattice as ql
from qlattice.backends.profiles import load_profile
from qlattice.files import to_csv

QUENCH = """[lattice]
slices = 2
columns = 3
topology = "strip"
[experiment]
kind = "quench"
title = "Café; TRUE"
hop = [1.0, 0.5, 0.0]
steps = 2
snapshots = 1
"""
PROFILE = 'provider = "ibm"\ndevice = "ibm_fez"\ntwirling = true\ndescription = "Café"\n'
WAYS_TO_SAVE = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "spaces and blank lines": lambda text: ("\n " + text.replace("\n", " \t\n\n  ")).encode(),
    "title row": lambda text: f"Résumé of run 7\n{text}".encode(),
    "semicolons": lambda text: (
        text.replace(",", ";").encode() if "{" not in text else f"{text};".encode()
    ),
    "closing semicolons": lambda text: text.replace("\n", ";\n").encode(),
    "capitals": lambda text: "".join(
        line if "Caf" in line else line.upper() for line in text.splitlines(True)
    ).encode(),
}


@pytest.mark.parametrize("save", WAYS_TO_SAVE.values(), ids=WAYS_TO_SAVE)
def test_files_read_the_same_however_they_are_saved(save, cli):
    def decoded(path):
        return cli("decode", path, "--slices", 2, "--columns", 2, "--json").json

    samples = [
        (QUENCH, ql.load_experiment),
        (PROFILE, load_profile),
        ("bitstring,count\n0011,3\n0x7,1\n", decoded),
        ('{"0011": 3, "0xf": 1}', decoded),
        ("1,0\n1,1\n", decoded),
    ]
    for text, read in samples:
        Path("file.toml").write_text(text, "utf-8")
        clean = read("file.toml")
        Path("file.toml").write_bytes(save(text))
        assert read("file.toml") == clean


@pytest.mark.parametrize(
    "text",
    [
        '{"000011": 30, "000111": 10, "000001": 10}',
        '{"00 0011": 20, "00 0111": 10, "00 0001": 10, "00 0011": 10}',
        '{"counts": {"0x3": 30, "0x7": 10, "0x1": 10}}',
        "[{'000011': 30, '000111': 10, '000001': 10}]",
        "000011,30\n000111,10\n000001,10",
        'count\tstate\n30\t"00 0011"\n10.0\t="000111"\n10\t\'000001',
        ",bitstring,counts\n0,000011,30\n1,000111,10\n2,000001,10",
        "000011 30\n000111 10\n000001 10",
        "state,shots,note\n000011,3.0e+01,first\n000111,10,\n000001,10",
    ],
)
def test_counts_as_qiskit_users_save_them(text, cli):
    Path("counts.txt").write_text(text)
    found = cli("decode", "counts.txt", "--slices", 2, "--columns", 3, "--json").json
    assert (found["shots"], found["discarded_share"]) == (50, pytest.approx(0.2))
    assert [(g["string"], g["probability"]) for g in found["geometries"]] == [
        ([1, 2], 0.75),
        ([1, 1, 2], 0.25),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("000011,30\n111,10", "leading zeros"),
        ("000011;1.000\n000111;10", "no plain whole number"),
        ('{"000011": 0.75, "000111": 0.25}', "no plain whole number"),
        ("000011,1,000\n000111,10", "line 1"),
        ("1.1E+05,30\n000111,10", "stored as text"),
        ('[{"000011": 3}, {"000111": 1}]', "exactly one circuit"),
        ('{"0x3": 30}', "--columns"),
        ('{"000011": 30', "not valid JSON"),
        ("", "empty"),
        ("bitstring,count\n000011,n/a\n000111,10", "line 2: the count 'n/a'"),
        ("000011 oops\n000111 10", "line 1: the count 'oops'"),
        ("1,nan,0\n1,1,0\n0,1,0", "line 1"),
    ],
)
def test_ambiguous_counts_are_refused(text, message, cli):
    Path("counts.csv").write_text(text)
    outcome = cli("decode", "counts.csv", "--slices", 2)
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("steps", "stesp"), "did you mean 'steps'"),
        (("[lattice]", "[latice]"), "did you mean 'lattice'"),
        (('"quench"', '"qench"'), "did you mean 'quench'"),
        (("0.5, 0.0]", "0.5]"), "at least 3 items"),
        (("steps = 2", "kappa = nan"), "finite"),
        (("steps = 2", "kappa = -0,75"), "line 9.*decimals with a point"),
        (("[1.0, 0.5, 0.0]", "[1; 0,5]"), "line 8"),
        (("steps = 2", "steps = true"), "no switch"),
        (("steps = 2", "steps = 2\nSteps = 3"), "twice"),
        (("steps = 2", "steps = 2\ntolerance = 0.1"), "keep one"),
        (("steps = 2", "steps = 99999999"), "past the limit"),
        (("steps = 2", "start = 100111"), "bitstring in"),
        (("steps = 2", "start = [1, 1]"), "slice 2 is empty"),
        (("steps = 2", 'start = "0011"'), "has 4 bits; give 6"),
        (("steps = 2", "start = [1, 2, 2, 2, 2]"), "add columns"),
        (("steps = 2", 'token = "hunter2"'), "credentials do not belong"),
        (("columns = 3", "columns = 20"), "too many for a state vector.*--backend mps"),
        (("columns = 3", "columns = 10000000000"), "past the limit"),
        ((QUENCH[QUENCH.index("kind") :], 'kind = "monte-carlo"\nkappa = -0.2'), "Z diverges"),
        ((QUENCH, "\x00\x01\x02\x03\x00"), "not a text file"),
    ],
)
def test_bad_experiments_get_one_line(change, message, cli):
    Path("bad.toml").write_text(QUENCH.replace(*change), "utf-8")
    outcome = cli("run", "bad.toml")
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert re.search(message, outcome.err)
    assert "hunter2" not in outcome.err
    assert not Path("runs").exists()


def command(*arguments, memory=None):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))

    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, preexec_fn=memory and cap
    )


@pytest.mark.long
def test_input_past_a_limit_is_refused_under_a_memory_cap():
    Path("wide.toml").write_text(QUENCH.replace("columns = 3", "columns = 2000"), "utf-8")
    with open("huge.json", "wb") as file:
        file.truncate(1 << 33)
    for arguments in (
        "run wide.toml",
        "run huge.json",
        "decode huge.json",
        "enumerate --slices 20 --forks 200",
        "mc --slices 3 --kappa -1 --samples 99999999999",
    ):
        outcome = command("-m", "qlattice", *arguments.split(), memory=2 << 30)
        assert (outcome.returncode, outcome.stderr.count("\n")) == (2, 1), outcome.stderr


def test_light_commands_do_not_import_heavy_libraries():
    script = "import sys, qlattice as ql, qlattice.cli; {}; print(*sys.modules)"
    assert not {"numpy", "qiskit", "pydantic"} & set(
        command("-c", script.format("pass")).stdout.split()
    )
    loaded = command(
        "-c", script.format("ql.monte_carlo, ql.Mesh, ql.decode_shots, ql.apply_move")
    ).stdout.split()
    assert "numba" in loaded
    assert "qiskit" not in loaded


@pytest.fixture
def finished(cli, no_drawing):
    Path("small.toml").write_text(QUENCH, "utf-8")
    assert cli("run", "small.toml", "--out", "run").code == 0
    return {path: path.read_bytes() for path in Path("run").rglob("[!.]*") if path.is_file()}


def test_a_run_folder_is_never_overwritten(finished, cli):
    for options in ((), ("--seed", 2)):
        outcome = cli("run", "small.toml", "--out", "run", *options)
        assert (outcome.code, "never overwritten" in outcome.err) == (2, True)
    assert all(path.read_bytes() == content for path, content in finished.items())
    assert [cli("run", "small.toml", "--json").json["run"] for _ in range(2)] == [
        "runs/small-1",
        "runs/small-2",
    ]


@pytest.mark.parametrize(
    "name", ["run.json", "batches/main/plan.json", "batches/main/counts-2.json"]
)
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: b"[]", "damaged"),
        (
            lambda data: data.replace(b'"format_version": 1', b'"format_version": 2'),
            "upgrade qlattice",
        ),
        (
            lambda data: (
                data.replace(b'"circuits": [', b'"x": [')
                .replace(b'"000011": ', b'"000011": 1')
                .replace(b'"kind"', b'"x"')
            ),
            "damaged",
        ),
    ],
)
def test_a_damaged_folder_gets_a_message_and_keeps_the_rest(finished, cli, name, damage, message):
    (path := Path("run", name)).write_bytes(damage(finished[Path("run", name)]))
    outcome = cli("report", "run")
    assert (outcome.code, message in outcome.err, name in outcome.err) == (2, True, True)
    assert all(
        other.read_bytes() == content for other, content in finished.items() if other != path
    )


@pytest.mark.parametrize(
    ("version", "cure"),
    [
        ("2", "upgrade qlattice"),
        ('"2"', "upgrade qlattice"),
        ('"1"', "write it as 1, without quotes"),
    ],
)
def test_a_wrong_format_version_is_told_its_cure(tmp_path, version, cure):
    (path := tmp_path / "quench.toml").write_text(f"format_version = {version}\n{QUENCH}", "utf-8")
    with pytest.raises(ql.InputError, match=cure):
        ql.load_experiment(path)


def test_the_tables_of_a_written_file_load_with_their_format_version():
    experiment = ql.load_experiment("quench")
    tables = tomllib.loads(experiment.to_toml())
    assert ql.load_experiment(tables).to_dict() == experiment.to_dict()
    with pytest.raises(ql.InputError, match="upgrade qlattice"):
        ql.load_experiment(tables | {"format_version": 2})


@pytest.mark.parametrize(
    ("trouble", "code", "message"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 1, "free some space"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_full_disk_or_ctrl_c_keeps_what_was_saved(
    finished, cli, monkeypatch, trouble, code, message
):
    def failing_sync(descriptor):
        if Path("again/batches/main/counts-1.json").exists():
            raise trouble

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing_sync)
        outcome = cli("run", "small.toml", "--out", "again")
    assert (outcome.code, message in outcome.err) == (code, True)
    assert sorted(path.name for path in Path("again/batches/main").iterdir()) == [
        "counts-1.json",
        "plan.json",
    ]
    assert cli("run", "small.toml", "--out", "again").code == 0
    assert Path("again/result.json").read_bytes() == finished[Path("run/result.json")]


def test_text_cannot_become_a_formula():
    assert to_csv(["a", "b"], [["=1+1", -1.5]]) == "a,b\n'=1+1,-1.5\n"


def test_own_profiles(cli):
    Path("hardware_configs").mkdir()
    Path("hardware_configs/Mine.toml").write_text(
        'provider = "fake"\ndevice = "fake_fez"\nshots = 7'
    )
    Path("hardware_configs/wrong.toml").write_text('provider = "aer"\nmode = "batch"')
    found = json.loads(cli("backends", "--json").out)
    assert {
        "aer",
        "aer_mps",
        "aer_statevector",
        "fake_heron",
        "fake_nighthawk",
        "ibm_boston",
        "ibm_least_busy",
    } < set(found)
    assert (found["mine"]["shots"], "only with provider 'ibm'" in found["wrong"]["error"]) == (
        7,
        True,
    )
    assert (
        "did you mean 'fake_boston'" in cli("run", "hardware_small", "--backend", "fake_bostn").err
    )
