"""Read counts and bit arrays from the files in which people keep them."""

from __future__ import annotations

import json
import re
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qlattice.analysis.sampler_file import saved_bitstrings
from qlattice.errors import InputError, QlatticeWarning, check_int
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.ring import TriangleRing
from qlattice.geometry.shot_forms import fitted_keys, without_unused_registers

MAX_COUNTS_BYTES = 256 << 20
_KEY = re.compile(r"(?:0b)?[01][01 _]*|0x[0-9a-f]+")
_NUMBER = re.compile(r"[\s.e+_-]*\d[\d\s.e+_-]*|0[xb][\da-f]+")
_PLAIN_BIT = re.compile(r"^([01])(\.0*)?(e[+-]0+)?$")  # As numpy.savetxt writes it.
_BITS_AMONG_WORDS = re.compile(r"^([01]+|0x[\da-f]+) |(^| )[01] [01]( |$)")
_KEY_HEADINGS = re.compile(r"bit|state|outcome|key|hex")
_SHOT_HEADINGS = re.compile(r"(bit[ _]?string|shot|memory|outcome|sample|state|meas\w*|key)s?")
_NUMBERING_HEADINGS = re.compile(r"|#|n|no\.?|i|id|index|shot([ _]?(number|index|id|no))?")
_REMARK_HEADINGS = re.compile(r"(remark|note|comment|label|status)s?")
# A spreadsheet's error in the first cell is damaged data, and no comment.
_COMMENT = re.compile(r"#(?!div/0!|n/a|(value|ref|num|null)!|name\?)")
_COUNT_HEADINGS = re.compile(r"count|shot|freq|occur")


@dataclass(frozen=True)
class Parsed:
    """Either one array, with slice 1 in row 0, or counts by their keys as written."""

    array: np.ndarray | None = None
    counts: Counter[str] | None = None


def parse(
    text: str, source: str, first_slice_on_top: bool = False, register: str | None = None
) -> Parsed:
    """A Sampler's result, JSON, a table of counts or of shots, a matrix, or one bitstring."""
    if '"__type__"' in text:
        return Parsed(counts=Counter(saved_bitstrings(text, source, register)))
    if register:
        raise InputError(f"{source} has no named registers; leave out --register")
    text = text.strip().lower()
    if not text:
        raise InputError(f"{source} is empty; give a bitstring, a matrix or counts")
    start = re.match(r"(?:[^\n{\[]*\n\s*)?(?=[{\[])", text)
    if start:
        return _parse_json(text[start.end() :], source)
    lines = [(n, line.rstrip(" \t,;").lstrip()) for n, line in enumerate(text.split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line.strip("\"' \t,;") and not _COMMENT.match(line)]
    if len(lines) == 1 and re.fullmatch(r"[01 ,]+([;/][01 ,]+)+", lines[0][1]):
        lines = [(1, row) for row in re.split(r"\s*[;/]\s*", lines[0][1])]
    rows = [(n, _cells(line)) for n, line in lines]
    headings: list[str] = []
    # A title or a header has no number for a cell, so a damaged row of data is never taken for one.
    for _ in range(3):
        if (
            rows
            and not any(_NUMBER.fullmatch(cell) for cell in rows[0][1])
            and not _BITS_AMONG_WORDS.search(rows[0][1][0])
        ):
            headings = rows.pop(0)[1]
    if not rows:
        raise InputError(f"{source} has no bits in it; give a bitstring, a matrix or counts")
    key_at, count_at = (
        next((i for i, h in enumerate(headings) if p.search(h)), None)
        for p in (_KEY_HEADINGS, _COUNT_HEADINGS)
    )
    place = _column_of_shots(headings, [cells for _, cells in rows])
    if place is not None:
        shots = (_key(cells[place], f"{source}, line {n}") for n, cells in rows)
        return Parsed(counts=Counter(shots))
    bits = _rows_of_bits([cells for _, cells in rows]) if count_at is None else None
    if bits:
        if len(bits) == 1:
            is_spaced = len(rows[0][1]) == 1 and re.search("[01]{2} ", rows[0][1][0])
            return Parsed(counts=Counter([_key(rows[0][1][0] if is_spaced else bits[0], source)]))
        return Parsed(array=_matrix(bits, source)[:: 1 if first_slice_on_top else -1])
    if not headings and all(len(cells) > 2 for _, cells in rows):
        _refuse_other_than_bits(rows, source)
    if key_at is None or count_at is None or key_at == count_at:
        return Parsed(counts=_table(rows, 0, 1, 2, source))
    return Parsed(counts=_table(rows, key_at, count_at, len(headings), source))


def _column_of_shots(headings: list[str], rows: list[list[str]]) -> int | None:
    """Where a table has one shot to a line, alone, numbered or with remarks."""
    if (
        len(headings) == 2
        and _SHOT_HEADINGS.fullmatch(headings[0])
        and _REMARK_HEADINGS.fullmatch(headings[1])
        and not any(_NUMBER.fullmatch(cell) for row in rows for cell in row[1:])
    ):
        return 0
    if not headings or not _SHOT_HEADINGS.fullmatch(headings[-1]):
        return None
    numbered = len(headings) == 2 and _NUMBERING_HEADINGS.fullmatch(headings[0])
    if (len(headings) == 1 or numbered) and all(len(row) == len(headings) for row in rows):
        return len(headings) - 1
    return None


def _rows_of_bits(rows: list[list[str]]) -> list[str] | None:
    """Each row as one word, unless the rows look like keys with counts."""
    words = [
        [_PLAIN_BIT.sub(r"\1", word) for cell in cells for word in cell.split()] for cells in rows
    ]
    is_one_key = len(rows) == 1 == len(rows[0])
    if (
        is_one_key
        or all(len(row) == 1 for row in words)
        or all(len(w) == 1 for row in words for w in row)
    ):
        return ["".join(row) for row in words]
    return None


def _refuse_other_than_bits(rows: list[tuple[int, list[str]]], source: str) -> None:
    for number, cells in rows:
        wrong = [cell for cell in cells if not _PLAIN_BIT.match(cell)]
        if wrong:
            raise InputError(
                f"{source}, line {number}: {wrong[0][:20]!r} is no bit; give a matrix of 0 and 1, "
                "or a bitstring and a count with no thousands separator"
            )


def _table(
    rows: list[tuple[int, list[str]]], key_at: int, count_at: int, width: int, source: str
) -> Counter[str]:
    counts = Counter[str]()
    for number, cells in rows:
        cells = cells[0].rsplit(None, 1) if len(cells) == 1 else cells
        where = f"{source}, line {number}"
        if not max(key_at, count_at) < len(cells) <= width:
            raise InputError(
                f"{where}: found {len(cells)} cells; "
                "give a bitstring and a count with no thousands "
                "separator, or a matrix of 0 and 1"
            )
        counts[_key(cells[key_at], where)] += _count(cells[count_at], where)
    return counts


def _cells(line: str) -> list[str]:
    delimiter = next((d for d in ";\t|,:" if d in line), ",")
    # A quoted cell keeps its commas; spreadsheets guard leading zeros with ' or ="...".
    cells = re.findall(rf'\s*=?"[^"]*"\s*|[^{delimiter}]+', line)
    # A header that begins with an empty cell stands over a column of row numbers.
    return [""] * line.startswith(delimiter) + [cell.strip("\"'= \t") for cell in cells]


def _matrix(rows: list[str], source: str) -> np.ndarray:
    if len(set(map(len, rows))) > 1 or "".join(rows).strip("01"):
        raise InputError(
            f"{source} is no matrix of bits; give rows of equal length with only 0 and 1, "
            "or counts under a header"
        )
    return np.frombuffer("".join(rows).encode(), np.uint8).reshape(len(rows), -1) - ord("0")


def _parse_json(text: str, source: str) -> Parsed:
    try:
        data = json.loads(text.replace("'", '"').rstrip("; \n"), object_pairs_hook=_Pairs)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source} is not valid JSON ({error}); save it again with json.dump"
        ) from None
    if isinstance(data, list) and data and all(isinstance(row, list) for row in data):
        return Parsed(
            array=_matrix(
                ["".join(str(b) if b in (0, 1) else "?" for b in row) for row in data], source
            )
        )
    if isinstance(data, list) and data and all(isinstance(shot, str) for shot in data):
        return Parsed(counts=Counter(_key(shot, source) for shot in data))
    for _ in range(3):
        # Unwrap {"counts": ...} and a list, or a mapping, that holds the counts of just one
        # circuit.
        inner = dict(data.pairs) if isinstance(data, _Pairs) else {}
        if "counts" in inner or (
            len(inner) == 1 and isinstance(next(iter(inner.values())), _Pairs)
        ):
            data = inner.get("counts", next(iter(inner.values())))
        elif isinstance(data, list) and len(data) == 1:
            data = data[0]
    if not isinstance(data, _Pairs) or any(isinstance(value, _Pairs) for _, value in data.pairs):
        raise InputError(
            f"{source} does not hold the counts of exactly one circuit; "
            "save one bitstring-to-count object"
        )
    counts = Counter[str]()
    for key, value in data.pairs:
        counts[_key(key, source)] += _count(str(value), source)
    return Parsed(counts=counts)


@dataclass(frozen=True)
class _Pairs:
    """A JSON object with its repeated keys kept, so that their counts add up."""

    pairs: list[tuple[str, object]]


def _key(text: str, where: str) -> str:
    key = text.strip()
    if not _KEY.fullmatch(key):
        raise InputError(
            f"{where}: {text[:40]!r} is no bitstring; use 0 and 1, or hex with 0x, stored as text"
        )
    return (
        key if key.startswith("0x") else " ".join(key.removeprefix("0b").replace("_", "").split())
    )


def _count(text: str, where: str) -> int:
    if (
        re.fullmatch(r"\d(\.\d+)?e\+\d\d?", text)
        and float(text).is_integer()
        and float(text) < 1e15
    ):
        return int(float(text))
    # "1.000" could be one or a thousand, so it is refused.
    whole = re.fullmatch(r"(\d{1,15})(?:\.0{1,2})?", text.strip())
    if not whole:
        raise InputError(
            f"{where}: the count {text[:20]!r} is no plain whole number; give shots, "
            "with no separators"
        )
    return int(whole[1])


def _without_spaces(keys: list[str], tallies: Iterable[int]) -> tuple[Counter[str], set[int]]:
    """The counts, and the one length of their keys; or no length, if the keys are in hex."""
    counts = Counter[str]()
    for key, count in zip(keys, tallies):
        counts[key.replace(" ", "")] += count
    widths = {len(key) for key in counts if not key.startswith("0x")}
    if len(widths) > 1:
        raise InputError(
            f"the bitstrings have from {min(widths)} to {max(widths)} bits, "
            "perhaps as a spreadsheet dropped their leading zeros; store them as text"
        )
    return counts, widths


def fit_to_ring(counts: Counter[str]) -> tuple[TriangleRing, Counter[str]]:
    """The ring that is as long as the keys, and the keys as bitstrings."""
    keys = list(counts)
    if counts.total() > 1 and " " in keys[0]:
        keys = without_unused_registers(keys)
    counts, widths = _without_spaces(keys, counts.values())
    if not widths:
        raise InputError("the keys do not show the ring's length; give them as bitstrings")
    (width,) = widths
    if width % 2:
        raise InputError(f"the bitstrings have {width} bits; a ring has an even number")
    return TriangleRing(width // 2), counts


def fit_to_lattice(
    counts: Counter[str], slices: int | None, columns: int | None, topology: str
) -> tuple[ForkLattice, Counter[str]]:
    """The lattice, with a missing side taken from the keys' length; and the keys as bitstrings."""
    keys = list(counts)
    parts = keys[0].split() if keys else []
    if slices is not None and columns is not None:
        keys = fitted_keys(keys, ForkLattice(slices, columns, topology).num_qubits)
    elif len(parts) > 1 and set(map(len, parts)) != {slices}:
        # Spaces part the registers of a circuit, unless they part the columns.
        keys = without_unused_registers(keys)
        if len(keys[0].split()) < len(parts):
            warnings.warn(
                "a register that is 0 in every shot was left out; to read it as empty columns, "
                "give both --slices and --columns",
                QlatticeWarning,
                stacklevel=2,
            )
        if " " in keys[0]:
            warnings.warn(
                "the keys have several registers, which were all read as the lattice; "
                "if that is right, say so with both --slices and --columns",
                QlatticeWarning,
                stacklevel=2,
            )
    counts, widths = _without_spaces(keys, counts.values())
    if slices is None or columns is None:
        known = slices or columns
        if not widths or not known:
            raise InputError(
                "the keys do not show the lattice's shape; give --slices, "
                "and for hex keys --columns"
            )
        width = widths.pop()
        if width % check_int("a side of the lattice", known):
            raise InputError(f"{width} bits do not divide by {known}; check --slices and --columns")
        slices = slices or width // known
        columns = columns or width // known
    lattice = ForkLattice(slices, columns, topology)
    plain = Counter[str]()
    for key, count in counts.items():
        plain[f"{int(key, 16):0{lattice.num_qubits}b}" if key.startswith("0x") else key] += count
    return lattice, plain
