"""Keeping users' text as text, in LaTeX and in Markdown."""

from __future__ import annotations

import re

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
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
        for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)
    }
)
# An underscore inside a word means nothing, and neither does a hyphen inside a line.
_MARKDOWN_MARKS = re.compile(r"[\\`*|#$~^@{}]|(?<![^\W_])_|_(?![^\W_])|^[-+](?=\s)")
_LIST_NUMBER = re.compile(r"^(\d+)([.)])(?=\s)")
_LINK = re.compile(r"\]\(|\]\[|^\[.*\]:")


def in_latex(text: str) -> str:
    """Escape text for LaTeX with no packages."""
    return text.translate(_LATEX)


def in_markdown(text: str) -> str:
    """Escape what Markdown could take for markup, and leave the rest readable."""
    text = _MARKDOWN_MARKS.sub(r"\\\g<0>", " ".join(text.splitlines()).strip())
    text = _LIST_NUMBER.sub(r"\1\\\2", text)
    if _LINK.search(text):
        text = re.sub(r"[\[\]]", r"\\\g<0>", text)
    return re.sub(r"<(?![\d ])", "&lt;", text.replace("&", "&amp;"))
