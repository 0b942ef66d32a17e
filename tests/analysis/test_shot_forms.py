"""Shots as Qiskit hands them out must give the spacetimes that were prepared."""

import json
import warnings
from collections import Counter

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.primitives import BitArray, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder

import qlattice as ql
from qlattice.cli import main

LATTICE, SHOT = ql.ForkLattice(3, 4), "000100000111"


def prepared(bits, spare=0):
    circuit = QuantumCircuit(len(bits))
    if spare:
        circuit.add_register(ClassicalRegister(spare, "c"))
    circuit.x([q for q, bit in enumerate(bits[::-1]) if bit == "1"])
    circuit.measure_all()
    return circuit


def sampled(*circuits):
    return StatevectorSampler(seed=1).run(circuits, shots=5).result()


FORMS = {
    "result": sampled,
    "entry": lambda c: sampled(c)[0],
    "data": lambda c: sampled(c)[0].data,
    "bits": lambda c: sampled(c)[0].data.meas,
    "strings": lambda c: sampled(c)[0].data.meas.get_bitstrings(),
    "memory": lambda c: AerSimulator().run(c, shots=5, memory=True).result().get_memory(),
}
COUNTS = {
    "backend": lambda c: AerSimulator().run(c, shots=5).result(),
    "counts": lambda c: AerSimulator().run(c, shots=5).result().get_counts(),
    "integers": lambda c: sampled(c)[0].data.meas.get_int_counts(),
    "hex": lambda c: {hex(k): n for k, n in sampled(c)[0].data.meas.get_int_counts().items()},
}


def decode(capsys, *arguments):
    with pytest.raises(SystemExit) as ending:
        main(["decode", *map(str, arguments), "--json"])
    out, err = capsys.readouterr()
    return (json.loads(out) if ending.value.code == 0 else None), err


@pytest.mark.parametrize("spare", [0, 3, 12])
@pytest.mark.parametrize("form", FORMS | COUNTS)
def test_every_form_gives_the_prepared_spacetime(form, spare):
    shots = (FORMS | COUNTS)[form](prepared(SHOT, spare))
    ensemble = ql.Ensemble.from_counts(LATTICE, shots)
    assert ensemble.shots == 5
    assert ensemble.estimate("volume_profile").mean.tolist() == [1, 1, 2]
    if form in FORMS:
        assert ql.decode_shots(LATTICE, shots).slice_lengths.tolist() == [[1, 1, 2]]


@pytest.mark.parametrize("seed", range(40))
def test_a_bare_array_is_never_misread_in_silence(seed):
    rng = np.random.default_rng(seed)
    lattice = ql.ForkLattice(int(rng.integers(1, 5)), int(rng.integers(2, 11)))
    shots = ["".join(rng.choice(["0", "1"], lattice.num_qubits)) for _ in range(1 + seed % 3)]
    rows = BitArray.from_samples(shots, lattice.num_qubits).array
    right = ql.decode_shots(lattice, shots).examples
    assert np.array_equal(ql.decode_shots(lattice, rows, byte_order="big").examples, right)
    ours = ql.decode_shots(lattice, rows[:, ::-1], byte_order="little")
    assert np.array_equal(ours.examples, right)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            assert np.array_equal(ql.decode_shots(lattice, rows).examples, right)
        except (ql.InputError, ql.QlatticeWarning) as complaint:
            assert "byte_order" in str(complaint)


@pytest.mark.parametrize("values", [(0.6, 0.4), (60.5, 39.5), (0.3, 0.2), (1.0, 0.0)])
def test_probabilities_are_not_shots(values):
    lattice, chances = ql.ForkLattice(3, 3), dict(zip(["000000111", "000001111"], values))
    p = values[1] / sum(values)
    with pytest.warns(ql.QlatticeWarning, match="no counts"):
        unknown = ql.Ensemble.from_counts(lattice, chances).estimate("forks")
    assert unknown.mean == pytest.approx(3 + p) and np.isnan(unknown.error)
    assert not unknown.converged
    known = ql.Ensemble.from_counts(lattice, chances, shots=1000).estimate("forks")
    assert known.error == pytest.approx((p * (1 - p) / 1000) ** 0.5)


def test_what_has_no_single_reading_is_refused():
    both = prepared(SHOT, 2)
    both.measure(0, 0)
    with pytest.raises(ql.InputError, match="register"):
        ql.Ensemble.from_counts(LATTICE, AerSimulator().run(both, shots=5).result())
    with pytest.raises(ql.InputError, match="2 circuits"):
        ql.Ensemble.from_counts(LATTICE, sampled(prepared(SHOT), prepared(SHOT)))
    with pytest.raises(ql.InputError, match="2 sets"):
        ql.decode_shots(LATTICE, BitArray(np.zeros((2, 5, 2), np.uint8), 12))
    named = ql.Ensemble.from_counts(LATTICE, sampled(prepared(SHOT, 2)), register="meas")
    assert named.estimate("forks").mean == 4


SHOTS = ["010011", "010011", "000111"]
RESULT = sampled(prepared("010011", 6))
FILES = {
    "header": "bitstring\n" + "\n".join(SHOTS),
    "plural": "Shots\r\n" + "\r\n".join(SHOTS),
    "pandas": ",bitstring\n" + "\n".join(f"{i},{s}" for i, s in enumerate(SHOTS)),
    "numbered": "shot,bitstring\n" + "\n".join(f"{i},{s}" for i, s in enumerate(SHOTS)),
    "remarks": "bitstring,Remarks\n" + ",checked\n".join(SHOTS),
    "memory": json.dumps(SHOTS),
    "spare right": json.dumps(Counter(f"{s} 000000" for s in SHOTS)),
    "spare left": json.dumps(Counter(f"00 {s}" for s in SHOTS)),
    "columns": json.dumps(Counter(f"{s[:2]} {s[2:4]} {s[4:]}" for s in SHOTS)),
    "encoded": json.dumps(BitArray.from_samples(SHOTS, 6), cls=RuntimeEncoder),
}


@pytest.mark.parametrize("name", FILES)
def test_files_of_shots(name, tmp_path, capsys):
    (path := tmp_path / "shots.txt").write_text(FILES[name])
    found, _ = decode(capsys, path, "--slices", 2, "--measure", "lattice-gas")
    assert (found["shots"], found["max_forks"]) == (3, 4)  # The window of a 2×3 lattice.
    assert found["observables"]["volume_profile"]["mean"] == [2, 1]


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "nan", "10"])
def test_a_damaged_cell_of_a_matrix_is_named(cell, tmp_path, capsys):
    (path := tmp_path / "matrix.csv").write_text(f"{cell},0,1\n1,1,0\n")
    assert f"line 1: {cell.lower()!r} is no bit" in decode(capsys, path, "--slices", 1)[1]
    path.write_text("# A comment\n1E+00,0,1\n1,1,0\n")
    assert decode(capsys, path)[0] == decode(capsys, "101/110")[0]


def test_a_saved_result_and_a_typed_key(tmp_path, capsys):
    (path := tmp_path / "result.json").write_text(json.dumps(RESULT, cls=RuntimeEncoder), "utf-16")
    for options in ([], ["--register", "meas"], ["--columns", 3]):
        found, _ = decode(capsys, path, "--slices", 2, "--measure", "lattice-gas", *options)
        assert (found["shots"], found["max_forks"]) == (5, 4)
    typed, warning = decode(capsys, "010011 000000", "--slices", 2)
    assert typed == decode(capsys, "010011", "--slices", 2)[0] and "register" in warning
    path.write_text(json.dumps([RESULT, RESULT], cls=RuntimeEncoder))
    assert "2 circuits" in decode(capsys, path, "--slices", 2)[1]
    path.write_text(json.dumps(RESULT, cls=RuntimeEncoder)[:-40])
    assert "damaged" in decode(capsys, path, "--slices", 2)[1]
