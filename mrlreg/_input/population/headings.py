"""What the headings of a life table say: where they stand, and what each column holds."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

from ..columns import spelling

TOTAL = "total"
_SEXES = {
    "female": ("f", "female", "females", "woman", "women"),
    "male": ("m", "male", "males", "man", "men"),
    TOTAL: ("total", "both", "bothsexes", "all", "persons"),
}
# A "chance" is of dying or of surviving, as its size shows. A "value" is named by something else.
MEASURES = ("rate", "qx", "chance", "ex")
_ROLES = {
    "age": ("age", "ages", "agegroup", "ageyears", "x", "exactage", "agex", "agegrp", "dim2"),
    "rate": ("rate", "deathrate", "mortalityrate", "mx", "nmx", "hazard"),
    "qx": ("qx", "nqx", "probdeath"),
    "chance": ("probability", "prob", "px", "npx", "probsurv"),
    "ex": ("ex", "lifexp"),
    "sex": ("sex", "gender"),
    "year": ("year", "period", "calendaryear", "timeperiod"),
    "value": ("factvaluenumeric", "obsvalue", "value"),
}
_IN_WORDS = {
    "rate": re.compile(r"\b(n?mx|(death|mortality) rates?)\b"),
    "qx": re.compile(r"\b(n?qx|probabilit\w+ of (dying|death)|death probabilit\w+)"),
    "chance": re.compile(r"\b(n?px|probabilit\w+ of surviv|survival probabilit)"),
    "ex": re.compile(r"\b(ex|life expectancy|expectation of life)\b"),
}
YEARS = re.compile(r"(\d{4})(?:[.,]0+)?(?: ?[-–/] ?(\d{4}))?")
# pandas numbers a repeated heading, and names a blank one.
_ADDED = re.compile(r"(?<=\S)\.[1-9]\d?$|^Unnamed: \d+.*")
MOST_TITLE_LINES = 30


def _bare(text: Any) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(text)).casefold())


def sex_in(text: Any) -> str | None:
    """Return the sex that a text is a name of."""
    return next((sex for sex, names in _SEXES.items() if _bare(text) in names), None)


def level_label(value: Any) -> str:
    """Return one spelling for a value of a factor."""
    return unicodedata.normalize("NFC", spelling(value).strip())


def sex_label(value: Any) -> str:
    """Return one spelling for each sex. Any other label, such as a code, stays as it is."""
    return sex_in(value) or level_label(value)


def _role_named(text: str) -> str | None:
    # Beside Dx, a capital Ex is the exposure.
    return None if text == "Ex" else next((k for k, x in _ROLES.items() if _bare(text) in x), None)


def measure_in(text: str) -> str | None:
    """Return the measure that a name or a description is of, if it is of one."""
    if role := _role_named(text):
        return role if role in MEASURES else None
    words = re.sub(r"[\W_]+", " ", text.casefold()) if text != "Ex" else ""
    found = [role for role, pattern in _IN_WORDS.items() if pattern.search(words)]
    # The UK's "mortality rate (qx)" is a probability.
    return "qx" if "qx" in found else found[0] if len(found) == 1 else None


class Heading(NamedTuple):
    """What a column holds. A role is ``exact`` if the heading is one of its usual names."""

    name: str
    role: str | None
    sex: str | None
    year: str | None
    exact: bool

    @classmethod
    def of(cls, lines: Sequence[str]) -> Heading:
        """Read the texts that stand above a column."""
        texts = [text for text in (_ADDED.sub("", line).strip() for line in lines) if text]
        years = [text for text in texts if YEARS.fullmatch(text)]
        sexes = [sex_in(text) for text in texts if sex_in(text) and len(_bare(text)) > 1]
        rest = [x for x in texts if x not in years and not (sex_in(x) and len(_bare(x)) > 1)]
        role = next(filter(None, map(_role_named, rest[::-1])), None)
        exact = role is not None or not rest
        if not exact:
            words = re.split(r"[\W_]+", " ".join(rest))
            own = [word for word in words if sex_in(word) in ("female", "male") and len(word) > 1]
            others = " ".join(word for word in words if word not in own)
            role, sexes = measure_in(others), sexes or list(map(sex_in, own))
            if role is None and len(words) == 2 and sex_in(words[1]):
                role, sexes = measure_in(words[0]), [sex_in(words[1])]
            elif role and not sexes and sex_in(words[-1]):
                sexes = [sex_in(words[-1])]
        elif role is None and texts:
            role = "value"
        name = " ".join(line for line in lines if _ADDED.sub("", line))
        return cls(name, role, sexes[0] if sexes else None, years[0] if years else None, exact)


def _roles(line: Sequence[str]) -> set[str | None]:
    return {Heading.of([cell]).role for cell in line}


def _names_a_table(line: Sequence[str]) -> bool:
    """Whether a line names the age, and a column of values."""
    return "age" in (roles := _roles(line)) and bool(roles & {*MEASURES, "value"})


def _spans(line: Sequence[str]) -> bool:
    """Whether a line holds only the sexes or the years of the columns below."""
    return "value" in _roles(line) and all(
        Heading.of([cell]).role in ("value", "age", "year") for cell in line if cell
    )


def _spread(line: list[str], last: list[str]) -> list[str]:
    """Give each column the label of its block. Blank columns part the blocks."""
    spread: list[str] = []
    for _, block in groupby(zip(line, last, strict=True), key=lambda pair: any(pair)):
        cells = [cell for cell, _ in block]
        labels = [cell for cell in cells if Heading.of([cell]).role == "value"]
        label = labels[0] if len(labels) == 1 else ""
        for cell in cells:
            label = cell if cell in labels else label
            spread.append(cell or label)
    return spread


def find_headings(grid: list[list[str]]) -> tuple[int, int, list[Heading]] | None:
    """Return the first line of the headings, the first after them, and each column's."""
    width = max(map(len, grid))
    grid = [[cell if _ADDED.sub("", cell) else "" for cell in line] for line in grid]
    grid = [line + [""] * (width - len(line)) for line in grid]
    for first, line in enumerate(grid):
        below = grid[first + 1] if first + 1 < len(grid) else []
        goes_on = _roles(below) & set(MEASURES) and not any(x[:1].isdigit() for x in below)
        if _names_a_table(line) or (goes_on and "age" in _roles(line)):
            stop = first + 1 + bool(goes_on)
            break
    else:
        return None
    while first and _spans(grid[first - 1]):
        first -= 1
    *upper, last = grid[first:stop]
    lines = [*(_spread(line, last) for line in upper), last]
    # A blank heading parts the blocks, whatever stands above it.
    columns = [x if x[-1] or "age" in _roles(x) else [""] for x in zip(*lines, strict=True)]
    return first, stop, list(map(Heading.of, columns))
