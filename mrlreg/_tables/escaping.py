"""Keeping users' text as text, in LaTeX and in Markdown."""

from __future__ import annotations

import re
import unicodedata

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
    # TeX has no commands for the Greek letters that look like Latin ones.
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΥΧ", "ABEZHIKMNOPTYX", strict=True))
    | {"ο": "$o$", "ς": r"$\varsigma$", "ϑ": r"$\vartheta$", "ϕ": r"$\phi$", "ϵ": r"$\epsilon$"}
    | {"≠": r"$\ne$", "≈": r"$\approx$", "∞": r"$\infty$"}
)
_GREEK_LETTER = re.compile("[\u0386-\u03ce\u1f00-\u1ffc]")
_MATH_ACCENTS = {"\u0301": "acute", "\u0300": "grave", "\u0308": "ddot", "\u0342": "tilde"}
# An underscore inside a word means nothing, and neither does a hyphen inside a line.
_MARKDOWN_MARKS = re.compile(
    r"[\\`*|#$~^@{}]|(?<![^\W_])_|_(?![^\W_])|^[-+](?=\s)|^>|^[-=](?=[-= ]*$)"
)
_LIST_NUMBER = re.compile(r"^(\d+)([.)])(?=\s)")
_LINK = re.compile(r"\]\(|\]\[|^\[.*\]:")


def _greek(letter: str) -> str:
    """Write a Greek letter, with any accents that mathematics has."""
    base, *marks = list(unicodedata.normalize("NFD", letter))
    code = base.translate(_LATEX)
    for accent in filter(None, map(_MATH_ACCENTS.get, marks)):
        code = f"$\\{accent}{{{code.strip('$')}}}$"
    return code


def in_latex(text: str) -> str:
    """Escape text for LaTeX with no packages."""
    letters = unicodedata.normalize("NFC", text)
    return "".join(_greek(x) if _GREEK_LETTER.match(x) else x.translate(_LATEX) for x in letters)


def in_markdown(text: str) -> str:
    """Escape what Markdown could take for markup, and leave the rest readable."""
    text = _MARKDOWN_MARKS.sub(r"\\\g<0>", " ".join(text.splitlines()).strip())
    text = _LIST_NUMBER.sub(r"\1\\\2", text)
    if _LINK.search(text):
        text = re.sub(r"[\[\]]", r"\\\g<0>", text)
    return re.sub(r"<(?![\d ])", "&lt;", text.replace("&", "&amp;"))
