"""Reading text as people save it, and writing files so that a crash leaves no half of one."""

from __future__ import annotations

import codecs
import csv
import io
import json
import os
import re
import uuid
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

from qlattice.errors import InputError, QlatticeWarning

FORMAT_VERSION = 1
MAX_SETTINGS_BYTES = 1 << 20
PathLike = Annotated[str | os.PathLike[str], "a path"]

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u2212": "-", "\u200b": None, "\ufeff": None})


def read_text(path: PathLike, limit: int = MAX_SETTINGS_BYTES) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Windows-1251 or 1252 text, with any line ending."""
    try:
        with open(path, "rb") as file:
            too_long = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_long else _read_up_to(file, limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if too_long or len(data) > limit:
        raise InputError(
            f"{path} is over the limit of {limit >> 20} MB; check that it is the right file"
        )
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:4]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    # Cyrillic words are runs of high bytes, and Western accents stand among plain letters.
    is_cyrillic = re.search(b"[\xc0-\xff]{3}", data)
    code_pages = ["cp1251", "cp1252"] if is_cyrillic else ["cp1252", "cp1251"]
    for encoding in encodings or ["utf-8", *code_pages]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            word = re.search(r"\w*[^\W\x00-\x7f]\w*", text) if encoding in code_pages else None
            if word:
                warnings.warn(
                    f"{path} is not UTF-8, and was read as Windows-{encoding[2:]}; "
                    f"if {word[0][:30]!r} looks wrong, save it as UTF-8",
                    QlatticeWarning,
                    stacklevel=2,
                )
            text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
            return text if text.isascii() else text.translate(_LOOKALIKES)
    raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")


def _read_up_to(file: io.BufferedReader, size: int) -> bytes:
    # One read of `size` bytes would reserve them all, however short the file.
    data = bytearray()
    while len(data) < size:
        chunk = file.read(1 << 20)
        if not chunk:
            break
        data += chunk
    return bytes(data)


def write_atomic(path: PathLike, content: str | bytes) -> None:
    """Replace ``path`` with the whole of ``content``, or leave it as it was."""
    path = Path(path)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with open(scratch, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        scratch.unlink(missing_ok=True)


def to_json(data: Any, indent: int | None = 1) -> str:
    """Strict JSON; NumPy values become plain ones."""
    return json.dumps(data, indent=indent, allow_nan=False, default=lambda value: value.tolist())


def write_record(path: PathLike, data: dict[str, Any], indent: int | None = 1) -> None:
    """Store a JSON object under the current format version."""
    write_atomic(path, to_json({"format_version": FORMAT_VERSION, **data}, indent) + "\n")


def read_record(path: PathLike, *required: str) -> dict[str, Any]:
    """Load what :func:`write_record` stored, and make sure that it has the required keys."""
    try:
        data = json.loads(Path(path).read_bytes())
        check_format_version(data.pop("format_version"), path)
        for key in required:
            data[key]
    except InputError:
        raise
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged or missing; restore it from a copy") from None
    return data


def check_format_version(version: object, source: object) -> None:
    if version != FORMAT_VERSION:
        is_quoted = version == str(FORMAT_VERSION)
        cure = f"write it as {FORMAT_VERSION}, without quotes" if is_quoted else "upgrade qlattice"
        raise InputError(
            f"{source} has format version {version!r}, and this qlattice reads {FORMAT_VERSION}; "
            + cure
        )


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV in which no text can be taken for a formula by a spreadsheet."""

    def inert(cell: object) -> object:
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if is_formula else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in [header, *rows])
    return text.getvalue()
