"""The cells of a life table's file, as spreadsheets and the Human Mortality Database write it."""

from __future__ import annotations

import codecs
import csv
import os
import re
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from ...exceptions import InputError
from .cells import role_of

# The database has other tables in the layout of its death rates.
_NOT_RATES = re.compile(
    r"\b(deaths|births|exposure to risk|population size|life expectancy at birth|cohort)\b", re.I
)
_MOST_TITLE_LINES = 30
_TITLE_SEX = re.compile(r"life tables? \(.*\),\s*(females?|males?|total)\b", re.I)


def _text(source: Any) -> str:
    content = Path(source).read_bytes() if isinstance(source, str | os.PathLike) else source.read()
    if isinstance(content, str):
        return content.removeprefix("\ufeff")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return str(content.decode("utf-16"))
    try:
        return str(content.decode("utf-8-sig"))
    except UnicodeDecodeError:
        return str(content.decode("cp1252", errors="replace"))


def _rows(lines: list[str], delimiter: str | None) -> list[list[str]]:
    if delimiter is None:
        return [line.split() for line in lines]
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return [[cell.strip() for cell in row] for row in rows]


def _header(lines: list[str], name: str) -> tuple[int, str | None]:
    """Return the first line that names the age and a rate, and what separates its cells."""
    found = []
    for number, delimiter in product(range(min(len(lines), _MOST_TITLE_LINES)), [*",;\t|", None]):
        roles = set(map(role_of, _rows([lines[number]], delimiter)[0]))
        if "age" in roles and roles - {"age", "sex", "year", None}:
            found.append((number, delimiter))
    if found:
        # The words of a title can name them too, so spaces count last, and on the last such line.
        return next((each for each in found if each[1]), found[-1])
    raise InputError(
        f"{name} has no line that names the columns of a life table: age, and rate or qx. If it is "
        "a workbook, read it with pandas, and pass the frame to LifeTable."
    )


def read_cells(source: Any) -> pd.DataFrame:
    """Return a file's cells as text, with the sex of any title as a column."""
    name = str(source) if isinstance(source, str | os.PathLike) else "The file"
    lines = [line for line in _text(source).replace("\0", "").splitlines() if line.strip(" \t\x1a")]
    number, delimiter = _header(lines, name)
    title, (header, *rows) = " ".join(lines[:number]), _rows(lines[number:], delimiter)
    if delimiter is None and (other := _NOT_RATES.search(title)):
        raise InputError(
            f"The title of {name} says {other[0]!r}. Download the period death rates, such as "
            "Mx_1x1.txt, or a period life table, such as fltper_1x1.txt."
        )
    rows = [row for row in rows if any(row) and row != header]
    # Footnotes follow the table, and fill one cell.
    while rows and not any(rows[-1][1:]) and not rows[-1][0][:1].isdigit():
        rows.pop()
    for row in rows:
        if any(row[len(header) :]) or len(row) < len(header) - header.count(""):
            raise InputError(
                f"{name} has {len(header)} columns, but this row has {len(row)} cells: "
                f"{row!r:.80}. If commas mark decimals, save the file with semicolons between the "
                "columns."
            )
    cells = pd.DataFrame(
        [(row + [""] * len(header))[: len(header)] for row in rows], columns=header
    )
    if (sex := _TITLE_SEX.search(title)) and "sex" not in map(role_of, header):
        cells["sex"] = sex[1]
    return cells
