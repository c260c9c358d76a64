"""Summaries, in which users' text must stay text."""

import shutil
import subprocess
from html.parser import HTMLParser

import pandas as pd
import pytest
from markdown_it import MarkdownIt
from statsmodels.iolib.summary2 import summary_col

import mrlreg
from mrlreg.__main__ import main

from ..helpers import FORMULA, LEVEL, NAME, clinic


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def reports(result):
    return [
        result.summary(),
        result.get_margeff().summary(),
        mrlreg.summary_col([result, result], stars=True),
    ]


def test_the_summary_has_what_a_student_needs(capsys):
    main()
    text = " ".join(capsys.readouterr().out.split())
    for part in (
        "Subjects: 929",
        "Events: 452",
        "Rows dropped: 0",
        "Converged: yes",
        "End of follow-up: 3329",
        "Effects on remaining life from 0 up to",
        "rx: Obs to Lev+5FU 10",
        "shorter life",
        "mean_ci_lower",
    ):
        assert part in text


def test_a_strong_reference_is_shown_as_fixed():
    formula = "Surv(dtime, death) ~ nodes + age + C(grade) + np.log1p(pgr)"
    result = mrlreg.MRLRegression.from_formula(formula, mrlreg.datasets.load("rotterdam")).fit()
    text = " ".join(str(result.summary()).split())
    for part in ("Subjects: 2982", "Events: 1272", "End of follow-up: 7043", "nodes 1 (fixed)"):
        assert part in text


def test_names_stay_text_in_html_and_latex(hostile):
    for report in reports(hostile[0]):
        page = Page(report._repr_html_())
        assert NAME in page.texts
        assert "b" not in page.tags
        assert NAME in report.as_text() and "<b>" not in report.as_markdown()
        assert r"{[}\textless{}b\textgreater{}\$\textbackslash{}frac\$\_\%\&\#" in report.as_latex()


@pytest.mark.parametrize(
    "text",
    [
        NAME,
        LEVEL,
        "a|b",
        "*a* _b_ `c`",
        "[a](b)",
        "![a][b]",
        "<img src=x> &amp;",
        "# a\\",
        "1. a",
        ">65",
        "---",
    ],
)
def test_text_stays_text_in_markdown(text):
    table = pd.DataFrame({text: [text]}, [text])
    table.attrs["caption"] = text
    report = mrlreg.Summary(text, text, {"a": "1"}, [table], [text])
    page = Page(
        MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(report.as_markdown())
    )
    assert page.texts.count(text) == 7
    assert page.tags == {"p", "strong", "table", "thead", "tbody", "tr", "th", "td", "ul", "li"}


def test_plain_names_stay_readable_in_markdown():
    table = pd.DataFrame({"P>z": ["<0.001"]}, ["flc_grp[T.2]"])
    assert "| flc_grp[T.2] | <0.001 |" in mrlreg.Summary("a", "", {}, [table], []).as_markdown()


def test_every_greek_letter_has_a_command_in_latex():
    letters = "".join(chr(k) for k in range(0x386, 0x3CF) if chr(k).isalpha())
    assert mrlreg.Summary(letters, "", {}, [], []).as_latex().isascii()
    assert (
        r"$\phi$$\acute{\upsilon}$$\lambda$$o$" in mrlreg.Summary("φύλο", "", {}, [], []).as_latex()
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(hostile, tmp_path):
    body = "\n".join(report.as_latex() for report in reports(hostile[0]))
    (tmp_path / "report.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"],
        cwd=tmp_path,
        capture_output=True,
    )
    assert run.returncode == 0, run.stdout.decode(errors="replace")


def test_statsmodels_summary_col_accepts_every_model(model, cox_fit):
    result = model.from_formula(FORMULA, clinic()).fit()
    table = summary_col([result, cox_fit], stars=False).tables[0]
    assert table.loc["dose"].iloc[0] == f"{result.params['dose']:.4f}"


def test_a_report_with_no_formula_has_no_empty_box(cox_fit):
    assert "<code>" in cox_fit.summary().as_html()
    assert "<code>" not in cox_fit.get_margeff().summary().as_html()
