"""A report of facts, tables and notes, in which users' text stays text."""

from __future__ import annotations

import html
import itertools
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import pandas as pd

_MIN_WIDTH = 78
_LATEX = str.maketrans(
    {mark: "\\" + mark for mark in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"$\sim$",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        # After a line break these would be read as its arguments.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "\n": " ",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "−": "-",
    }
    | {
        letter: f"$\\{name}$"
        for letter, name in zip(
            "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
            [
                "alpha",
                "beta",
                "gamma",
                "delta",
                "epsilon",
                "zeta",
                "eta",
                "theta",
                "iota",
                "kappa",
                "lambda",
                "mu",
                "nu",
                "xi",
                "pi",
                "rho",
                "sigma",
                "tau",
                "upsilon",
                "phi",
                "chi",
                "psi",
                "omega",
                "Gamma",
                "Delta",
                "Theta",
                "Lambda",
                "Xi",
                "Pi",
                "Sigma",
                "Phi",
                "Psi",
                "Omega",
            ],
            strict=True,
        )
    }
)


def format_number(value: float) -> str:
    """Write a number with about four significant digits."""
    size = abs(value)
    if not np.isfinite(value):
        return str(value)
    if value and not 1e-3 <= size < 1e7:
        return f"{value:.2e}"
    return f"{value:.{4 if size < 10 else 2 if size < 1000 else 0}f}"


def format_pvalue(value: float) -> str:
    """Write a p-value without claiming that it is zero."""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def coefficient_table(
    names: Sequence[str], values: np.ndarray, limits: np.ndarray, alpha: float, label: str
) -> pd.DataFrame:
    """Format columns of estimate, SE, z and p-value, and the confidence limits."""
    rows = [
        [
            format_number(value),
            format_number(error),
            f"{z:.2f}",
            format_pvalue(pvalue),
            *map(format_number, pair),
        ]
        for (value, error, z, pvalue), pair in zip(values, limits, strict=True)
    ]
    columns = [label, "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return pd.DataFrame(rows, index=list(names), columns=columns, dtype=object)


def exponent_table(
    coefficients: pd.DataFrame, params: np.ndarray, limits: np.ndarray
) -> pd.DataFrame:
    """Format exp(coef) and its limits, to go under a `coefficient_table`."""
    with np.errstate(over="ignore"):
        ratios = np.exp(np.column_stack([params, limits]))
    columns = ["ratio", *coefficients.columns[-2:]]
    return pd.DataFrame(ratios, coefficients.index, columns).map(format_number)


class Summary:
    """A report that prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    title : str
        The heading.
    subtitle : str
        The formula, or other text under the heading.
    facts : dict
        The labelled facts above the tables.
    tables : list of DataFrame
        The tables, with formatted cells.
    notes : list of str
        The sentences under the tables.
    """

    def __init__(
        self,
        title: str,
        subtitle: str,
        facts: dict[str, str],
        tables: list[pd.DataFrame],
        notes: list[str],
    ) -> None:
        self.title, self.subtitle, self.facts, self.tables, self.notes = (
            title,
            subtitle,
            facts,
            tables,
            notes,
        )

    def _fact_rows(self) -> list[list[str]]:
        pairs = [[f"{label}:", value] for label, value in self.facts.items()]
        half = (len(pairs) + 1) // 2
        return [
            left + right
            for left, right in itertools.zip_longest(pairs[:half], pairs[half:], fillvalue=["", ""])
        ]

    def _table_rows(self) -> list[list[list[str]]]:
        return [
            [
                ["", *map(str, table.columns)],
                *([str(cell) for cell in row] for row in table.itertuples()),
            ]
            for table in self.tables
        ]

    def as_text(self) -> str:
        """Return the report as plain text."""
        blocks = [(self._fact_rows(), (0, 2))] * bool(self.facts) + [
            (rows, (0,)) for rows in self._table_rows()
        ]
        sizes = [
            [max(map(len, column)) for column in zip(*rows, strict=True)] for rows, _ in blocks
        ]
        width = max([_MIN_WIDTH, *(sum(each) + 2 * len(each) - 2 for each in sizes)])
        lines = [
            self.title.center(width).rstrip(),
            *textwrap.wrap(self.subtitle, width),
            "=" * width,
        ]
        for (rows, left), size in zip(blocks, sizes, strict=True):
            spare, extra = divmod(width - sum(size), len(size) - 1 or 1)
            for number, row in enumerate(rows):
                cells = [
                    cell.ljust(size[k]) if k in left else cell.rjust(size[k])
                    for k, cell in enumerate(row)
                ]
                lines.append((" " * spare).join([cells[0] + " " * extra, *cells[1:]]).rstrip())
                if number == 0 and left == (0,):
                    lines.append("-" * width)
            lines.append("=" * width)
        for note in self.notes:
            lines += textwrap.wrap(
                note, width, initial_indent="- ", subsequent_indent="  ", break_long_words=False
            )
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return the report as an HTML fragment."""

        def row(cells: list[str], labels: Sequence[int], header: bool = False) -> str:
            parts = []
            for k, cell in enumerate(cells):
                tag = "th" if header or k in labels else "td"
                style = f"text-align:{'left' if k in labels else 'right'};padding:2px 10px"
                style += ";border-bottom:1px solid #888" * header
                parts.append(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>')
            return f"<tr>{''.join(parts)}</tr>"

        tables = [[row(cells, (0, 2)) for cells in self._fact_rows()]] * bool(self.facts)
        tables += [
            [row(head, (0,), True), *(row(cells, (0,)) for cells in body)]
            for head, *body in self._table_rows()
        ]
        style = (
            "width:100%;border-collapse:collapse;border-top:2px solid #888;margin:8px "
            "0;table-layout:auto"
        )
        # The classes keep a notebook's MathJax away from dollar signs in names.
        parts = [
            '<div class="mrlreg-summary tex2jax_ignore mathjax_ignore" style="max-width:52em">'
        ]
        subtitle = f"<br><code>{html.escape(self.subtitle)}</code>" * bool(self.subtitle)
        parts.append(f"<p><strong>{html.escape(self.title)}</strong>{subtitle}</p>")
        parts += [f'<table style="{style}">\n' + "\n".join(rows) + "\n</table>" for rows in tables]
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return "\n".join([*parts, f'<ul style="font-size:90%">{notes}</ul>', "</div>"])

    def as_latex(self) -> str:
        """Return the report as a LaTeX fragment that needs no packages."""

        def row(cells: list[str]) -> str:
            return " & ".join(_latex_cell(cell) for cell in cells) + r" \\"

        def tabular(columns: str, rows: list[str]) -> list[str]:
            return [
                r"\par\medskip",
                rf"\begin{{tabular}}{{{columns}}}",
                r"\hline",
                *rows,
                r"\hline",
                r"\end{tabular}",
            ]

        lines = [
            r"\par\bigskip\noindent\begin{minipage}{\linewidth}\centering\small",
            rf"\textbf{{{self.title.translate(_LATEX)}}}\par",
        ]
        lines.append(self.subtitle.translate(_LATEX))
        if self.facts:
            lines += tabular("lrlr", [row(cells) for cells in self._fact_rows()])
        for head, *body in self._table_rows():
            lines += tabular("l" + "r" * (len(head) - 1), [row(head), r"\hline", *map(row, body)])
        lines.append(r"\end{minipage}\par\medskip")
        lines += [
            rf"{{\footnotesize\noindent {note.translate(_LATEX)}\par}}" for note in self.notes
        ]
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()


def _latex_cell(cell: str) -> str:
    escaped = cell.translate(_LATEX)
    return "$-$" + escaped[1:] if cell[:1] == "-" and cell[1:2].isdigit() else escaped


class ShownAsSummary(ABC):
    """An answer that prints, and shows in a notebook, as its summary."""

    @abstractmethod
    def summary(self) -> Summary:
        """Return the report."""

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
