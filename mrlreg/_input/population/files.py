"""The cells of a life table's file, as spreadsheets, R, Stata and its publishers write it."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from ...exceptions import InputError
from .headings import MOST_TITLE_LINES, find_headings
from .layouts import Sheet

# The database has other tables in the layout of its death rates.
_NOT_RATES = re.compile(
    r"\b(deaths|births|exposure to risk|population size|life expectancy at birth|cohort)\b", re.I
)
# How Stata's files begin, in the newer formats and the older.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
# R's own files, which may be compressed, and workbooks.
_BINARY = (b"RDX", b"X\n", b"\x1f\x8b", b"\xfd7zXZ", b"BZh9", b"PK\x03\x04", b"\xd0\xcf")


def _text(content: bytes | str) -> str:
    if isinstance(content, str):
        return content.removeprefix("\ufeff")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _rows(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    rows = (next(csv.reader([x], delimiter=delimiter, skipinitialspace=True)) for x in lines)
    return [[cell.strip() for cell in row] for row in rows]


def _delimiter(lines: list[str], name: str) -> tuple[str, int]:
    """Return what separates the cells, and the first line at which to look for the headings."""
    top = lines[:MOST_TITLE_LINES]
    for delimiter in ",;\t|" if top else "":
        grid = _rows(top, delimiter)
        found = find_headings(grid)
        if found and max(map(len, grid[found[1] :] or grid)) > 1:
            return delimiter, 0
    # The words of a title can name the columns too, so spaces count last, on the last such line.
    for number in reversed(range(len(top))):
        if find_headings(_rows([top[number]], " ")):
            return " ", number
    raise InputError(
        f"{name} has no line that names the columns of a life table: age, and rate or qx."
    )


def read_sheet(source: Any) -> Sheet:
    """Return a file's cells under their headings."""
    is_path = isinstance(source, str | os.PathLike)
    name, content = (
        (str(source), Path(source).read_bytes()) if is_path else ("The file", source.read())
    )
    if isinstance(content, bytes) and _STATA.match(content):
        return Sheet.of(pd.read_stata(io.BytesIO(content)))
    if isinstance(content, bytes) and content.startswith(_BINARY):
        raise InputError(
            f"{name} is no text file. If it is a workbook, pass pd.read_excel(path, header=None) "
            "to LifeTable. From R, save the table with write.csv()."
        )
    lines = [
        line for line in _text(content).replace("\0", "").splitlines() if line.strip(" \t\x1a")
    ]
    delimiter, skipped = _delimiter(lines, name)
    grid = _rows(lines[skipped:], delimiter)
    found = find_headings(grid[: 1 if delimiter == " " else MOST_TITLE_LINES])
    assert found is not None
    first, stop, headings = found
    title, header = " ".join(lines[: skipped + first]), grid[stop - 1]
    if delimiter == " " and (other := _NOT_RATES.search(title)):
        raise InputError(
            f"The title of {name} says {other[0]!r}. Download the period death rates, such as "
            "Mx_1x1.txt, or a period life table, such as fltper_1x1.txt."
        )
    rows = [row for row in grid[stop:] if any(row) and row != header]
    # Footnotes follow the table, and fill one cell.
    while rows and not any(rows[-1][1:]) and not rows[-1][0][:1].isdigit():
        rows.pop()
    # R's write.table gives each row a quoted name, and that column no heading.
    if all(len(row) == len(header) + 1 for row in rows) and lines[-1].startswith('"'):
        rows = [row[1:] for row in rows] if len({row[0] for row in rows}) == len(rows) else rows
    for row in rows:
        if any(row[len(header) :]) or len(row) < len(header) - header.count(""):
            raise InputError(
                f"{name} has {len(header)} columns, but this row has {len(row)} cells: "
                f"{row!r:.80}. If commas mark decimals, save the file with semicolons between the "
                "columns. From R, save it with row.names=FALSE."
            )
    if not rows:
        raise InputError(f"{name} has the headings of a life table, but no rows.")
    cells = [(row + [""] * len(headings))[: len(headings)] for row in rows]
    return Sheet(pd.DataFrame(cells), headings, title)
