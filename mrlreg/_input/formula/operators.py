"""Operators as R and SQL users type them, put into Python's terms.

An expression that meant the right thing already keeps its text, and so its coefficient's name.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from copy import deepcopy
from functools import reduce
from typing import Any

from ..._caller import warn
from ...exceptions import DataWarning, InputError
from .meanings import Counted, Data, has_column, needs_counts
from .names import ALIAS, AS_FLAG, STRING, Names, masked
from .probes import parsed

_MARKS = re.compile(rf"{STRING}|(?P<open>[\w\]]\s*\(|\{{)|(?P<bracket>\()|(?P<close>[)}}])")
_WORTH_A_LOOK = re.compile(r"[-+~&|!^%]|\b(and|or|not|in)\b")
# Only a number after ^ marks a power: between two conditions it is Python's exclusive or.
_POWER = r"\^(?=[\s(+-]*\.?\d)"
# Words bind more loosely than comparisons, as & and | do in R.
_SPELLINGS = {
    r"&&?": " and ",
    r"\|\|?": " or ",
    r"!(?!=)": " not ",
    _POWER: "**",
    r"%in%": " in ",
    r"%/%": "//",
    r"%%": "%",
}
_FOREIGN = re.compile("|".join([STRING, *(f"({pattern})" for pattern in _SPELLINGS)]))
# By the words of the error.
_REMEDIES = {
    r"xor'|for \^": "Write ** for a power.",
    r"(or_|and_|invert|_or|_and)'|for [&|]": "&, | and ~ need conditions, such as x > 1.",
    r"truth value": "Write a < x & x < b for a range, and np.maximum or np.where for a choice.",
    r"string multiply|convert string|dtype\('<U": "A term that gives text goes inside C().",
    r"name '(poly|scale|cs|te)' is not defined": "Only the other engine= has that function.",
}
_LONE_POWER = re.compile(rf"({ALIAS.pattern})\s*(\^|\*\*)\s*(\d+)")
# In R, %/%, %% and %in% bind more tightly than these.
_PRODUCTS = ast.Mult | ast.Div
_ARITHMETIC = _PRODUCTS | ast.Add | ast.Sub


def _as_flag(node: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(AS_FLAG), [node], [])


def _flag(node: ast.expr) -> ast.expr:
    """Read a bare column as true and false, whatever its dtype."""
    return _as_flag(node) if isinstance(node, ast.Name) and ALIAS.fullmatch(node.id) else node


class _ByRow(ast.NodeTransformer):
    """Makes ``and``, ``or``, ``not`` and ``in`` work on each row of a column."""

    def __init__(self, has_marks: bool, data: Data) -> None:
        self._has_marks, self._data = has_marks, data

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        if not (self._has_marks or has_column(node)):
            return node
        operands = list(map(_flag, node.values))
        if operands != node.values:
            # Beside a flag, Python would take only the last bit of any other number.
            operands = [x if self._data.is_flag(x) else self._condition(x) for x in operands]
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return reduce(lambda a, b: ast.BinOp(a, operator, b), operands)

    def _condition(self, node: ast.expr) -> ast.expr:
        """Read computed numbers as true and false, since Python would turn their bits."""
        values = None if isinstance(node, ast.Compare) else self._data.values(node)
        return node if values is None or values.dtype.kind == "b" else _as_flag(node)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not | ast.Invert) and has_column(node):
            return ast.UnaryOp(ast.Invert(), self._condition(_flag(node.operand)))
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        test = node.ops[0]
        if len(node.ops) > 1 or not (isinstance(test, ast.In | ast.NotIn) and has_column(node)):
            return node
        found = ast.Call(ast.Attribute(node.left, "isin"), node.comparators, [])
        return found if isinstance(test, ast.In) else ast.UnaryOp(ast.Invert(), found)


def _unbracketed(child: ast.expr, parent: ast.expr, operators: Any) -> bool:
    """Whether an operand is arithmetic with no brackets around it."""
    at_an_end = (
        child.col_offset == parent.col_offset or child.end_col_offset == parent.end_col_offset
    )
    return at_an_end and isinstance(child, ast.BinOp) and isinstance(child.op, operators)


def _regrouped(node: ast.AST, typed: str) -> ast.expr | None:
    """Return how R groups one of its % operators, if Python's counterpart groups otherwise."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.FloorDiv | ast.Mod):
        left = node.left
        if re.search("%/?%", typed) and _unbracketed(left, node, _PRODUCTS):
            assert isinstance(left, ast.BinOp)
            return ast.BinOp(left.left, left.op, ast.BinOp(left.right, node.op, node.right))
    if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.In) and "%in%" in typed:
        left, right = node.left, node.comparators[0]
        if _unbracketed(left, node, _ARITHMETIC):
            assert isinstance(left, ast.BinOp)
            return ast.BinOp(left.left, left.op, ast.Compare(left.right, node.ops, [right]))
        if _unbracketed(right, node, _ARITHMETIC):
            assert isinstance(right, ast.BinOp)
            return ast.BinOp(ast.Compare(left, node.ops, [right.left]), right.op, right.right)
    return None


def _refuse_two_meanings(tree: ast.expr, typed: str, data: Data) -> None:
    """Refuse what R and Python read differently, unless only one reading makes sense."""
    for node in ast.walk(tree):
        readings = None
        if (in_r := _regrouped(node, typed)) is not None:
            assert isinstance(node, ast.expr)
            readings = "R's % operators bind more tightly than Python's", in_r, node
        elif isinstance(node, ast.BinOp) and has_column(node) and "^" in typed:
            pair = node.left, node.right
            is_power = isinstance(node.op, ast.Pow) and re.search(_POWER, typed)
            is_either = isinstance(node.op, ast.BitXor)
            # Only flags have an exclusive or, and nobody raises one flag to another.
            if (is_power or is_either) and all(map(data.is_flag, pair)) != is_either:
                power, either = ast.BinOp(pair[0], ast.Pow(), pair[1]), ast.NotEq()
                cause = "^ is a power in R, and an exclusive or in Python. Write ** for a power"
                readings = cause, power, ast.Compare(pair[0], [either], [pair[1]])
        if readings:
            raise InputError(
                f"{readings[0]}. Write {data.shown(readings[1])} for R's meaning, or "
                f"{data.shown(readings[2])} for Python's."
            )


def _in_python(arguments: str, data: Data) -> str:
    """Rewrite the arguments of a call. What cannot be parsed is left for the engine to refuse."""
    if not _WORTH_A_LOOK.search(plain := masked(arguments)):
        return arguments
    words = list(_SPELLINGS.values())
    worded = _FOREIGN.sub(lambda m: words[m.lastindex - 1] if m.lastindex else m[0], arguments)
    if (tree := parsed(f"f({worded})")) is None:
        return arguments
    _refuse_two_meanings(tree, plain, data)

    def by_row(node: ast.expr) -> ast.expr:
        rewritten: ast.expr = _ByRow(bool(re.search("[&|]", plain)), data).visit(deepcopy(node))
        return rewritten

    typed = parsed(f"f({arguments})")
    counts = typed is None or needs_counts(typed, tree, by_row, data)
    rewritten = ast.unparse(Counted(data).visit(by_row(tree)) if counts else by_row(tree))
    unmarked = re.sub(rf"{AS_FLAG}\(({ALIAS.pattern})\)", r"\1", rewritten)
    if typed is None or ast.unparse(typed) != unmarked:
        return rewritten[2:-1]
    flags = set(re.findall(rf"{AS_FLAG}\((\w+)\)", rewritten))
    return _flags_in_place(arguments, typed, flags) if flags else arguments


def _flags_in_place(arguments: str, typed: ast.expr, flags: set[str]) -> str:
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


def with_python_operators(code: str, names: Names) -> str:
    """Return one side of a formula, with aliases for its columns, in Python's operators."""
    pieces, columns, data = [], names.columns, Data(names)
    for text, is_python in _pieces(code):
        for alias, mark, power in [] if is_python else _LONE_POWER.findall(text):
            warn(
                f"Outside I(), {mark} crosses terms, so {columns[alias]}{mark}{power} is just "
                f"{columns[alias]}. For the power, write I({columns[alias]}**{power}).",
                DataWarning,
            )
        pieces.append(_in_python(text, data) if is_python else text.replace("^", "**"))
    return "".join(pieces)


def expression_remedy(cause: str) -> str:
    """Return advice on an expression that failed in another library's words, or nothing."""
    return next((f" {remedy}" for sign, remedy in _REMEDIES.items() if re.search(sign, cause)), "")
