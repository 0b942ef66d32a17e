"""Words of the triangle ring against enumeration and the Pachner moves."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ring_values import MAIN, WORDS, all_words, main_values

import qlattice as ql

words = st.integers(1, 70).flatmap(lambda f: st.permutations("01" * f)).map("".join)


def ring_of(word):
    return ql.TriangleRing(len(word) // 2)


def observed(word):
    one_shot = ql.Ensemble.from_counts(ring_of(word), {word: 1})
    return [one_shot.estimate(name).mean for name in MAIN]


@pytest.mark.parametrize("word, string, values", WORDS)
def test_known_words(word, string, values):
    assert ring_of(word).decode(word) == ql.Triangulation.from_string(string)
    assert observed(word) == pytest.approx(values)


def test_a_decoder_that_reads_from_the_left_fails():
    word, string, _ = WORDS[0]
    assert ring_of(word).decode(word[::-1]) != ql.Triangulation.from_string(string)


@pytest.mark.parametrize("forks", range(1, 9))
def test_the_words_are_all_cylinders_each_once_for_each_rotation(forks):
    ring = ql.TriangleRing(forks)
    every = all_words(forks)
    cylinders = [t for n in range(1, forks + 1) for t in ql.enumerate_triangulations(n, forks)]
    expected = {t: 2 * forks // t.automorphisms for t in cylinders}
    assert Counter(map(ring.decode, every)) == expected
    bulk = ql.decode_shots(ring, every)
    counts = np.bincount(bulk.geometry)
    assert {bulk.triangulation(i): count for i, count in enumerate(counts)} == expected
    assert (counts * bulk.automorphisms == 2 * forks).all()


@settings(max_examples=40)
@given(words, st.integers(0, 200))
def test_a_word_at_any_size(word, shift):
    ring = ring_of(word)
    t = ring.decode(word)
    shift %= len(word)
    moved = word[shift:] + word[:shift]
    assert ring.decode(moved) == t == ring.decode(ring.encode(t))
    assert observed(moved) == pytest.approx(main_values(word))
    bulk = ql.decode_shots(ring, [word, moved, "1" * len(word)])
    assert bulk.geometry.tolist() == [0, 0, -1]
    assert bulk.curvature[0] == pytest.approx(t.curvature)


@pytest.mark.parametrize("forks", [3, 4, 5])
def test_a_hop_that_keeps_the_slices_is_pachner_moves(forks):
    ring = ql.TriangleRing(forks)
    pairs = {
        (ring.decode(word), ring.decode(word[1] + word[0] + word[2:])) for word in all_words(forks)
    }
    kept = [(a, b) for a, b in pairs if a != b and a.slices == b.slices]
    assert kept
    for before, after in kept:
        gains = np.subtract(after.slice_lengths, before.slice_lengths)
        assert abs(gains.cumsum()).sum() == 1, "one fork goes to the next slice"
        t = before
        for move in ql.move_sequence(before, after):
            t = ql.apply_move(t, move)
        assert t == after


def test_both_encodings_give_a_geometry_the_same_observables():
    lattice = ql.ForkLattice.smallest(3, 6)
    ring = ql.TriangleRing(6)
    names = [*MAIN, "curvature", "curvature_squared", "slice_length_2", "slice_length_variance"]
    for t in ql.enumerate_triangulations(3, 6):
        on_lattice = ql.Ensemble.from_counts(lattice, [lattice.to_bitstring(lattice.encode(t))])
        on_ring = ql.Ensemble.from_counts(ring, [ring.encode(t)])
        for name in names:
            assert on_ring.estimate(name).mean == pytest.approx(on_lattice.estimate(name).mean)


def test_flat_spacetime_has_no_curvature():
    ring = ql.TriangleRing(2048)
    t = ring.decode(ring.flat(32))
    assert (t.slice_lengths, t.curvature) == ((64,) * 32, 0)


def test_a_wrong_number_of_ones_is_a_detected_error():
    ensemble = ql.Ensemble.from_counts(ql.TriangleRing(2), {"0011": 3, "0111": 1})
    assert ensemble.discarded_share == 0.25


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda ring: ring.decode("0111"), "3 ones"),
        (lambda ring: ring.decode("01"), "2 bits"),
        (lambda ring: ring.flat(3), "divisor"),
        (lambda ring: ring.encode(ql.Triangulation.from_string([1, 2], "strip")), "strip"),
        (lambda ring: ring.encode(ql.Triangulation.from_string([1, 2], "torus")), "torus"),
        (lambda ring: ring.encode(ql.Triangulation.from_string([1, 2, 2])), "3 forks"),
        (lambda ring: ql.TriangleRing(2049), "2,?048"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(ql.InputError, match=cause):
        call(ql.TriangleRing(2))
