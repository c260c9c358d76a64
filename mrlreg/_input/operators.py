"""Operators as R and SQL users type them, put into Python's terms.

An expression that meant the right thing already keeps its text, and so its coefficient's name.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from functools import reduce

from .._caller import warn
from ..exceptions import DataWarning
from .names import ALIAS, AS_FLAG, STRING

_MARKS = re.compile(rf"{STRING}|(?P<open>[\w\]]\s*\(|\{{)|(?P<bracket>\()|(?P<close>[)}}])")
_WORTH_A_LOOK = re.compile(r"[~&|!^%]|\b(and|or|not|in)\b")
# Words bind more loosely than comparisons, as & and | do in R. Only a number after ^ marks a
# power: between two conditions it is Python's exclusive or.
_SPELLINGS = {
    r"&&?": " and ",
    r"\|\|?": " or ",
    r"!(?!=)": " not ",
    r"\^(?=[\s(+-]*\.?\d)": "**",
    r"%in%": " in ",
    r"%/%": "//",
    r"%%": "%",
}
_FOREIGN = re.compile("|".join([STRING, *(f"({pattern})" for pattern in _SPELLINGS)]))
# By the words of the error.
_MENDS = {
    r"xor'|for \^": "Write ** for a power.",
    r"(or_|and_|invert|_or|_and)'|for [&|]": "&, | and ~ need conditions, such as x > 1.",
    r"truth value": "Write a < x & x < b for a range, and np.maximum or np.where for a choice.",
    r"string multiply|convert string|dtype\('<U": "A term that gives text goes inside C().",
    r"name '(poly|scale|cs|te)' is not defined": "Only the other engine= has that function.",
}
_LONE_POWER = re.compile(rf"({ALIAS.pattern})\s*(\^|\*\*)\s*(\d+)")


def _flag(node: ast.expr) -> ast.expr:
    """Read a bare column as true and false, whatever its dtype."""
    if isinstance(node, ast.Name) and ALIAS.fullmatch(node.id):
        return ast.Call(ast.Name(AS_FLAG), [node], [])
    return node


def _has_column(node: ast.AST) -> bool:
    return bool(ALIAS.search(ast.unparse(node)))


class _ByRow(ast.NodeTransformer):
    """Makes ``and``, ``or``, ``not`` and ``in`` work on each row of a column."""

    def __init__(self, has_marks: bool) -> None:
        self._has_marks = has_marks

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        if not (self._has_marks or _has_column(node)):
            return node
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return reduce(lambda a, b: ast.BinOp(a, operator, b), map(_flag, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not | ast.Invert) and _has_column(node):
            return ast.UnaryOp(ast.Invert(), _flag(node.operand))
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        test = node.ops[0]
        if len(node.ops) > 1 or not (isinstance(test, ast.In | ast.NotIn) and _has_column(node)):
            return node
        found = ast.Call(ast.Attribute(node.left, "isin"), node.comparators, [])
        return found if isinstance(test, ast.In) else ast.UnaryOp(ast.Invert(), found)


def _parsed(code: str) -> ast.Expression | None:
    try:
        return ast.parse(code.strip(), mode="eval")
    except SyntaxError:
        return None


def _in_python(arguments: str) -> str:
    """Rewrite the arguments of a call. What cannot be parsed is left for the engine to refuse."""
    if not _WORTH_A_LOOK.search(arguments):
        return arguments
    words = list(_SPELLINGS.values())
    worded = _FOREIGN.sub(lambda m: words[m.lastindex - 1] if m.lastindex else m[0], arguments)
    if (tree := _parsed(f"f({worded})")) is None:
        return arguments
    mended = ast.unparse(_ByRow(bool(re.search("[&|]", arguments))).visit(tree))
    typed = _parsed(f"f({arguments})")
    if typed is None or ast.unparse(typed) != re.sub(rf"{AS_FLAG}\((\w+)\)", r"\1", mended):
        return mended[2:-1]
    flags = set(re.findall(rf"{AS_FLAG}\((\w+)\)", mended))
    return _flags_in_place(arguments, typed, flags) if flags else arguments


def _flags_in_place(arguments: str, typed: ast.Expression, flags: set[str]) -> str:
    """Mark the operands of ~, & and | without touching the spacing."""
    operands: list[ast.expr] = []
    for node in ast.walk(typed):
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert):
            operands.append(node.operand)
        elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
            operands += [node.left, node.right]
    text = f"f({arguments})".encode()
    names = [node for node in operands if isinstance(node, ast.Name) and node.id in flags]
    for name in sorted(names, key=lambda node: -node.col_offset):
        marked = f"{AS_FLAG}({name.id})".encode()
        text = text[: name.col_offset] + marked + text[name.end_col_offset :]
    return text.decode()[2:-1]


def _pieces(code: str) -> Iterator[tuple[str, bool]]:
    """Cut ``code`` into pieces, and say which are Python: the insides of calls and of braces."""
    start = depth = 0
    for mark in _MARKS.finditer(code):
        if mark["open"] and not depth:
            yield code[start : mark.end()], False
            start, depth = mark.end(), 1
        elif depth and mark.lastgroup:
            depth += -1 if mark["close"] else 1
            if not depth:
                yield code[start : mark.start()], True
                start = mark.start()
    yield code[start:], False


def with_python_operators(code: str, columns: dict[str, str]) -> str:
    """Return one side of a formula, with aliases for its columns, in Python's operators."""
    pieces = []
    for text, is_python in _pieces(code):
        for alias, mark, power in [] if is_python else _LONE_POWER.findall(text):
            warn(
                f"Outside I(), {mark} crosses terms, so {columns[alias]}{mark}{power} is just "
                f"{columns[alias]}. For the power, write I({columns[alias]}**{power}).",
                DataWarning,
            )
        pieces.append(_in_python(text) if is_python else text.replace("^", "**"))
    return "".join(pieces)


def expression_mend(cause: str) -> str:
    """Return advice on an expression that failed in another library's words, or nothing."""
    return next((f" {mend}" for sign, mend in _MENDS.items() if re.search(sign, cause)), "")
