"""What the terminal shows of a run: the question, the answer, and how far to trust it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qlattice.analysis.result import Result
from qlattice.display import NOT_KNOWN, WIDTH, Table, with_error, wrapped
from qlattice.report.answer import answers, leading_names, main_rows, trust
from qlattice.report.chosen import chosen_tables
from qlattice.report.rows import Row, tidy_rows
from qlattice.report.run import Presenter, question
from qlattice.report.tables import SOURCE_NAMES, result_tables, shared_facts

# The command adds a blank line and two more.
_MOST_LINES = 37
# A blank line, the title and the header.
_TABLE_LINES = 3
_LEAST_ROWS = 3
_MOST_LINES_OF_A_PARAGRAPH = 6
_BESIDE = ("quantum", "ideal", "monte_carlo", "exact", "cdt")


def full_summary(kind: Presenter, result: Result) -> list[str | Table]:
    """With every table."""
    own = kind.tables(result, False) + chosen_tables(result, False)
    return [
        wrapped(*question(kind, result)),
        wrapped(*answers(result)),
        wrapped(*trust(result), *_warnings(result)),
        wrapped(*shared_facts(result), *kind.facts(result)),
        *result_tables(result, own, False),
    ]


def short_summary(kind: Presenter, result: Result) -> list[str | Table]:
    """It fits one screen. What does not fit is left out from the end, and --verbose has it."""
    parts = [wrapped(*question(kind, result)), wrapped(*answers(result))]
    checks = trust(result)
    doubts = [*checks[:1], *_warnings(result), *checks[1:]]
    if doubts:
        parts.append(_fitted(doubts, _room_after(parts) - 1))
    room = _room_after(parts) - 1
    if room < _TABLE_LINES + 2 * _LEAST_ROWS:
        return [*parts]
    closing = _fitted([*_cost(result), *kind.facts(result)], room - _TABLE_LINES - _LEAST_ROWS)
    table = _main_table(result, _room_after([*parts, closing]) - _TABLE_LINES)
    return [*parts, table or "", closing]


def _warnings(result: Result) -> list[str]:
    return [f"Warning: {text}" for text in result.warnings]


def _room_after(parts: list[str]) -> int:
    return _MOST_LINES - len("\n\n".join(parts).splitlines())


def _fitted(paragraphs: list[str], room: int) -> str:
    lines: list[str] = []
    for done, paragraph in enumerate(paragraphs):
        own = wrapped(paragraph).splitlines()
        if len(own) > _MOST_LINES_OF_A_PARAGRAPH:
            own = [*own[: _MOST_LINES_OF_A_PARAGRAPH - 1], "... --verbose has the rest."]
        if len(lines) + len(own) >= room:
            lines.append(f"... --verbose has {len(paragraphs) - done} more of these.")
            break
        lines += own
    return "\n".join(lines)


def _cost(result: Result) -> list[str]:
    if not result.circuits:
        return []
    deepest = max(result.circuits.values(), key=lambda cost: cost.two_qubit_gates)
    text = (
        f"The deepest circuit has {deepest.two_qubit_gates:,} two-qubit gates on "
        f"{deepest.qubits} qubits"
    )
    if deepest.fidelity is not None:
        text += f", and an expected fidelity of {deepest.fidelity:.2g}"
    return [f"{text}."]


def _main_table(result: Result, most_rows: int) -> Table | None:
    """A quench's first observable against time; or else the leading ones, from each source."""
    names = leading_names(result)
    if not names:
        return None
    keys: list[tuple[float | None, str]] = [(None, name) for name in names]
    title = "Beside the other sources"
    if result.snapshots:
        places = np.unique(np.linspace(0, len(result.snapshots) - 1, min(most_rows, 11)).round())
        keys = [(result.snapshots[int(place)].time, names[0]) for place in places]
        title = f"{names[0].capitalize()} against time"
    own = main_rows(result)
    rows = {(x["at_time"], x["observable"], x["source"]): x for x in tidy_rows(result)}
    first = "to quote" if result.quote else SOURCE_NAMES[next(iter(own.values()))["source"]]
    sources = [source for source in _BESIDE if SOURCE_NAMES[source] != first]
    if result.snapshots:  # It is known at time 0 at most.
        sources.remove("monte_carlo")
    lines = []
    for time, name in keys[:most_rows]:
        found = [own.get((time, name)), *(rows.get((time, name, x)) for x in sources)]
        lines.append([name if time is None else f"{time:g}", *map(_plain, found)])
    header = [
        "time" if result.snapshots else "observable",
        first,
        *(SOURCE_NAMES[x] for x in sources),
    ]
    if any(x["leaves_out"] or x["truncation_error"] or result.is_noisy for x in own.values()):
        title += " (the bars leave out what is named above)"
    return _narrowed(Table(title, header, lines).without_empty_columns())


def _plain(row: Row | None) -> str:
    if row is None:
        return NOT_KNOWN
    return with_error(row["mean"], row["error"]) if row["error"] else f"{row['mean']:z.4f}"


def _narrowed(table: Table) -> Table:
    """Columns are left out from the right."""
    while max(map(len, str(replace(table, title="")).splitlines())) > WIDTH:
        table = table.with_columns(range(len(table.header) - 1))
    return table
