"""A report of facts, tables and notes, in which users' text stays text."""

from __future__ import annotations

import html
import itertools
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence

import pandas as pd

from .escaping import in_latex, in_markdown

_MIN_WIDTH = 78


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
        The tables, with formatted cells. Any caption is in ``attrs["caption"]``.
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
        self.title = title
        self.subtitle = subtitle
        self.facts = facts
        self.tables = tables
        self.notes = notes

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

    @property
    def _captions(self) -> list[str]:
        return [table.attrs.get("caption", "") for table in self.tables]

    def as_text(self) -> str:
        """Return the report as plain text."""
        blocks: list[tuple[list[list[str]], tuple[int, ...]]] = []
        blocks += [(self._fact_rows(), (0, 2))] if self.facts else []
        blocks += [(rows, (0,)) for rows in self._table_rows()]
        sizes = [
            [max(map(len, column)) for column in zip(*rows, strict=True)] for rows, _ in blocks
        ]
        width = max([_MIN_WIDTH, *(sum(each) + 2 * len(each) - 2 for each in sizes)])
        lines = [
            self.title.center(width).rstrip(),
            *textwrap.wrap(self.subtitle, width),
            "=" * width,
        ]
        captions = ["", *self._captions] if self.facts else self._captions
        for (rows, left), size, caption in zip(blocks, sizes, captions, strict=True):
            lines += textwrap.wrap(caption, width)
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

        tables = [[row(cells, (0, 2)) for cells in self._fact_rows()]] if self.facts else []
        above = '<caption style="caption-side:top;text-align:left">{}</caption>'
        for (head, *body), caption in zip(self._table_rows(), self._captions, strict=True):
            top = [above.format(html.escape(caption))] if caption else []
            tables.append([*top, row(head, (0,), True), *(row(cells, (0,)) for cells in body)])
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

        def tabular(columns: str, rows: list[str], caption: str = "") -> list[str]:
            return [
                r"\par\medskip",
                *([rf"\textit{{{in_latex(caption)}}}\par\smallskip"] if caption else []),
                rf"\begin{{tabular}}{{{columns}}}",
                r"\hline",
                *rows,
                r"\hline",
                r"\end{tabular}",
            ]

        lines = [
            r"\par\bigskip\noindent\begin{minipage}{\linewidth}\centering\small",
            rf"\textbf{{{in_latex(self.title)}}}\par",
        ]
        lines.append(in_latex(self.subtitle))
        if self.facts:
            lines += tabular("lrlr", [row(cells) for cells in self._fact_rows()])
        for (head, *body), caption in zip(self._table_rows(), self._captions, strict=True):
            rows = [row(head), r"\hline", *map(row, body)]
            lines += tabular("l" + "r" * (len(head) - 1), rows, caption)
        lines.append(r"\end{minipage}\par\medskip")
        lines += [rf"{{\footnotesize\noindent {in_latex(note)}\par}}" for note in self.notes]
        return "\n".join(lines)

    def as_markdown(self) -> str:
        """Return the report as Markdown, with pipe tables."""

        def row(cells: list[str]) -> str:
            return f"| {' | '.join(map(in_markdown, cells))} |"

        facts = "; ".join(f"{label}: {value}" for label, value in self.facts.items())
        blocks = [f"**{in_markdown(self.title)}**", in_markdown(self.subtitle), in_markdown(facts)]
        for (head, *body), caption in zip(self._table_rows(), self._captions, strict=True):
            rule = "| :--- |" + " ---: |" * (len(head) - 1)
            blocks += [in_markdown(caption), "\n".join([row(head), rule, *map(row, body)])]
        blocks.append("\n".join(f"- {in_markdown(note)}" for note in self.notes))
        return "\n\n".join(filter(None, blocks))

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()


def _latex_cell(cell: str) -> str:
    escaped = in_latex(cell)
    return "$-$" + escaped[1:] if cell[:1] == "-" and cell[1:2].isdigit() else escaped


def frame_in_html(heading: str, frame: pd.DataFrame) -> str:
    """Return a notebook's display of a table of numbers, cut as pandas would cut it."""
    table = frame.to_html(max_rows=pd.get_option("display.max_rows"), show_dimensions="truncate")
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(heading)}</p>\n{table}</div>'
    )


class ShownAsSummary(ABC):
    """An answer that prints, and shows in a notebook, as its summary."""

    @abstractmethod
    def summary(self) -> Summary:
        """Return the report."""

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
