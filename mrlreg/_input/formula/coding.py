"""From covariate columns to design columns, the same way at fit and at predict time."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._caller import noting_warnings, warn
from ..._core.arrays import Array
from ..._core.data.departures import Departures
from ...exceptions import ExtrapolationWarning, InputError
from ..columns import (
    check_numeric_levels,
    date_error,
    in_days,
    is_factor,
    level_codes,
    read_column,
    read_numbers,
    warn_of_odd_levels,
)
from ..options import count_rows, listing
from .engines import ENGINES, Engine
from .excerpts import excerpts
from .flexible import Flexible, marked_terms
from .forms import Forms, choose_forms, in_form, keeps_levels
from .names import ALIAS, STANDARD_NAMES, with_column_names
from .operators import expression_remedy
from .probes import SAME_SDS, as_values, parsed, same_values, value_of
from .row_dependence import depends_on_other_rows
from .splines import CUBIC, with_splines
from .width import refuse_many_terms, refuse_wide_design, refuse_width

_FILLS_GAPS = re.compile(r"\b(fillna|isna|notna|isnull|notnull|isnan|nan_to_num)\(")
_HANDLES_TIME = re.compile(r"\.dt\.|[Tt]imedelta")
_STEPS = re.compile(r"[<>]|[=!]=|//|\b(C|q?cut|digitize|round|floor|ceil|sign|between|isin)\(")
_WITH_CONSTANT = re.compile(rf"({'|'.join(CUBIC)})\((?!.*constraints)")
_TWO_IN_C = re.compile(rf"C\(\s*({ALIAS.pattern})\s*,\s*({ALIAS.pattern})\s*[,)]")
_PLAIN_SUM = re.compile(rf"\s*(1|{ALIAS.pattern}(\s*\+\s*{ALIAS.pattern})*)\s*")


class Coding:
    """The right side of a formula and, once ``learn`` has run, its stored coding.

    Parameters
    ----------
    code
        The right side, with aliases for columns.
    columns
        Alias to column name.
    context
        The caller's functions and constants. Only copies of the parts that are used are kept.
    response
        The arguments of ``Surv()`` and ``strata()``, which share that context and the forms.
    forms
        By alias, how expressions are to see a column, where that is not as it was read.

    Attributes
    ----------
    frame
        The training rows of the columns used, under their aliases.
    names, terms
        The design's columns, and each term's positions among them, as written. A term of ``s()`` or
        ``tv()`` goes by its argument.
    flexible, departures
        What `add` has put after the engine's columns, and where.
    """

    frame: pd.DataFrame
    names: list[str]
    terms: dict[str, list[int]]

    def __init__(
        self,
        code: str,
        columns: Mapping[str, str],
        engine: str,
        context: Mapping[str, Any],
        response: Sequence[str] = (),
        forms: Forms | None = None,
    ) -> None:
        self.code, self.engine, self.forms = code, engine, forms or {}
        self._shown, self.marked = dict(columns), marked_terms(code, columns, context)
        self.flexible, self.departures, code = Flexible(), Departures(), self.marked.code
        self._plain_names: list[str] = []
        refuse_many_terms(code)
        plain = _PLAIN_SUM.fullmatch(code)
        self._terms = (
            [(alias,) for alias in dict.fromkeys(ALIAS.findall(code))]
            if plain
            else self._engine.terms
        )
        self._factors = list(dict.fromkeys(factor for term in self._terms for factor in term))
        self.columns = {alias: columns[alias] for alias in ALIAS.findall(" ".join(self._factors))}
        for factor in self._factors:
            if not ALIAS.search(factor):
                raise InputError(
                    f"The term {factor!r} uses no column of the data. Add it to the data first."
                )
        with self._explained("The formula cannot be read"):
            used = [*self._factors, *response] if context else []
            self.context = excerpts(context, used, STANDARD_NAMES)
        for factor in self._factors:
            if pair := _TWO_IN_C.match(factor):
                first, second = (columns[alias] for alias in pair.groups())
                raise InputError(
                    f"C() takes one column. Write C({first}) + C({second}), or "
                    f"C({first}):C({second}) for their combinations."
                )

    @cached_property
    def _names(self) -> dict[str, Any]:
        """All that the terms may use besides columns."""
        # The columns of such a term add up to 1, so it could never be fitted as it is.
        centred = any(len(term) == 1 and _WITH_CONSTANT.match(term[0]) for term in self._terms)
        return STANDARD_NAMES | with_splines(self.context, self.engine, centred)

    @cached_property
    def _engine(self) -> Engine:
        remedy = " A condition or a chain of methods goes inside I(), as in I(age > 60)."
        with self._explained("The formula cannot be read", remedy):
            return ENGINES[self.engine](self.marked.code)

    @contextmanager
    def _explained(self, what: str, remedy: str = "") -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except InputError:
            raise
        except Exception as error:
            cause = re.sub(r"\x1b\[[\d;]*m|⧛|⧚", "", str(error)).split("\n\n")[0]
            remedy = expression_remedy(cause) or remedy
            raise InputError(f"{what}: {with_column_names(cause, self._shown)}{remedy}") from error

    def choose_forms(self, values: Callable[[str], pd.Series], response: Sequence[str]) -> None:
        """Settle the forms on the user's columns, which ``values`` gives by alias."""
        computed = [code for code in response if not ALIAS.fullmatch(code)]
        if not all(map(ALIAS.fullmatch, expressions := [*self._factors, *computed])):
            names = STANDARD_NAMES | self.context
            self.forms = choose_forms(expressions, self._shown, values, names)

    def _is_term(self, alias: str) -> bool:
        return alias in self._factors or self.is_declared_factor(alias)

    def _seen(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the columns as the terms see them."""
        formed = {}
        for alias in self.forms.keys() & self.columns.keys():
            form = self.forms[alias]
            if isinstance(form, pd.Categorical) and self._is_term(alias):
                # A level with no rows would get a column.
                used = level_codes(pd.Series(self.levels(alias)), form.categories, alias)
                form = form.set_categories(form.categories[used])
            formed[alias] = in_form(frame[alias].rename(self.columns[alias]), form)
        return frame.assign(**formed) if formed else frame

    def _refuse_lost_levels(self, frame: pd.DataFrame) -> None:
        """Refuse an expression that needs the unused levels of a factor that is a term too."""
        seen = dict(frame)
        for alias in filter(self._is_term, self.forms):
            whole = seen | {alias: in_form(self.frame[alias], self.forms[alias])}
            for tree in filter(None, map(parsed, self._uses(alias))):
                first, second = (as_values(value_of(tree, self._names, x)) for x in (whole, seen))
                if first is not None and (second is None or not same_values(first, second)):
                    raise InputError(
                        f"{self.columns[alias]!r} has levels with no rows, which one term needs "
                        "and another must drop. Add the computed term to the data."
                    )

    def _uses(self, alias: str) -> list[str]:
        return [factor for factor in self._factors if alias in factor]

    def is_declared_factor(self, alias: str) -> bool:
        """Whether the column appears as ``C(column)``."""
        return any(re.match(rf"C\(\s*{alias}\s*[,)]", factor) for factor in self._uses(alias))

    def is_stepped(self, alias: str) -> bool:
        """Whether the column is cut, rounded or compared, so that it has no slope."""
        return alias in self.forms or any(map(_STEPS.search, self._uses(alias)))

    def _read(self, alias: str, values: pd.Series) -> pd.Series:
        name = self.columns[alias]
        as_factor = self.is_declared_factor(alias) or keeps_levels(self.forms.get(alias))
        column = read_column(values, name, as_factor)
        if column.dtype.kind in "mM" and not all(map(_HANDLES_TIME.search, self._uses(alias))):
            if column.dtype.kind == "M":
                raise date_error(name)
            return in_days(column)
        return column

    def read(self, values: Callable[[str], pd.Series], n: int) -> pd.DataFrame:
        """Read the training columns, which ``values`` gives by alias."""
        read = {alias: self._read(alias, values(alias)) for alias in self.columns}
        for alias, column in read.items():
            if is_factor(column) and alias in self._factors:
                check_numeric_levels(column, self.columns[alias])
        return _frame_of(read, n)

    def gaps(self, frame: pd.DataFrame) -> dict[str, Array]:
        """Mark the missing values by column name, except where the formula fills them in."""
        blank = frame.isna().to_numpy(dtype=bool).T
        return {
            name: rows
            for (alias, name), rows in zip(self.columns.items(), blank, strict=True)
            if not all(map(_FILLS_GAPS.search, self._uses(alias)))
        }

    def learn(self, frame: pd.DataFrame) -> Array:
        """Fix the coding on complete training rows, and return their design."""
        if list(frame.columns) != list(self.columns):
            frame = frame[list(self.columns)]
        kinds = dict(zip(frame.columns, (dtype.kind for dtype in frame.dtypes), strict=True))
        settled = {
            alias: self._settle(alias, frame[alias])
            for alias, kind in kinds.items()
            if kind != "f" or self.is_declared_factor(alias)
        }
        self.frame = frame.assign(**settled) if settled else frame
        kinds |= {alias: column.dtype.kind for alias, column in settled.items()}
        self._is_plain = all(
            len(term) == 1 and kinds.get(term[0], "O") in "fb" for term in self._terms
        )
        if self._is_plain:
            design = self._stack(self.frame)
            names = [term[0] for term in self._terms]
            positions = [[k] for k in range(len(self._terms))]
        else:
            seen = self._seen(self.frame)
            refuse_wide_design(self._terms, seen, STANDARD_NAMES | self.context)
            self._refuse_lost_levels(seen)
            with self._explained("The formula cannot be evaluated"):
                design, names, positions = self._engine.learn(seen, self._names)
        self._order = [position for term in positions for position in term]
        refuse_width(len(self._order))
        self.names = [with_column_names(names[position], self._shown) for position in self._order]
        self.terms = {
            with_column_names(":".join(term), self._shown): [
                self._order.index(position) for position in places
            ]
            for term, places in zip(self._terms, positions, strict=True)
        }
        design = design if self._is_plain else design[:, self._order]
        self._refuse_undefined(design)
        self._learnt = None if self._is_plain else design
        return design

    def _own_columns(self, code: str) -> list[int]:
        factors = set(ENGINES[self.engine](code).terms[0])
        return list(self.terms.values())[list(map(set, self._terms)).index(factors)]

    def marked_columns(self) -> tuple[list[int], list[list[int]]]:
        """Return the column of each term of ``s()``, and the columns of each of ``tv()``."""
        smooth = list(map(self._own_columns, self.marked.smooth))
        for code, own in zip(self.marked.smooth, smooth, strict=True):
            if len(own) != 1 or "[T." in self.names[own[0]]:
                name = self.written(code)
                raise InputError(
                    f"s() takes one number, and {name} is a factor or has several columns. Write "
                    f"{name} as a plain term, or tv({name}) for an effect that changes with time."
                )
        varying = {tuple(own): own for own in map(self._own_columns, self.marked.varying)}
        return sorted({own[0] for own in smooth}), sorted(varying.values())

    def add(self, flexible: Flexible) -> None:
        """Put further columns after those that `learn` gave. Each joins its variable's term."""
        self.flexible, self.departures = flexible, flexible.departures(len(self.names))
        self._plain_names = self.names
        names, terms = list(self.names), {name: list(own) for name, own in self.terms.items()}
        term_of = {k: name for name, own in terms.items() for k in own}
        for k, own in self.departures.shapes.items():
            terms[term_of[k]] += own
            names += [f"s({self.names[k]})[{number + 1}]" for number in range(len(own))]
            # Under the plain name, a trend beside a bend could be read as the whole effect.
            names[k] = f"s({self.names[k]})[linear]" if own else names[k]
        if flexible.pairs:
            factors = [code for k in flexible.scores for code in self._factors_of(term_of[k])]
            self._terms = [*self._terms, tuple(dict.fromkeys(factors))]
            terms["pairs()"] = self.departures.pairs
            names += [f"pairs({self.names[a]}, {self.names[b]})" for a, b in flexible.pairs]
        self.names, self.terms = names, terms

    def check_levels(self) -> None:
        """Refuse training rows to which a computed factor gives no level."""
        if not self._is_plain:
            with self._explained("The formula cannot be evaluated"):
                self._engine.check_levels(self._seen(self.frame), self._names)

    def memories(self) -> dict[str, dict[str, Any]]:
        """Return what transforms such as center() and bs() have learnt from the rows."""
        return {} if self._is_plain else self._engine.memories()

    def recall(self, memories: Mapping[str, Mapping[str, Any]]) -> Array:
        """Put back what `memories` returned, and return the design of ``frame`` with it."""
        for name, memory in self.memories().items():
            memory.update(memories.get(name, {}))
        if self._is_plain:
            return self._stack(self.frame)
        self._learnt = self._evaluate(self.frame)
        return self._learnt

    def refuse_if_changed(self) -> None:
        """Refuse to go on if the formula has stopped meaning what it did in the fit.

        Copying the caller's objects prevents that, except through a class, a library or chance.
        """
        if self._learnt is None:
            return
        if (changed := differs(self._evaluate(self.frame), self._learnt)).any():
            names = listing(self.names[k] for k in np.flatnonzero(changed))
            raise InputError(
                f"{names} no longer gives the values that were fitted: it is random, or something "
                "that it uses has changed. Undo the change, or add the column to the data and fit "
                "again."
            )

    def _stack(self, frame: pd.DataFrame) -> Array:
        # The terms of a plain sum are the columns, in their order.
        return frame.to_numpy(dtype=float)

    def _settle(self, alias: str, column: pd.Series) -> pd.Series:
        """Give a complete column the one dtype that the engines get for its kind."""
        name = self.columns[alias]
        if is_factor(column):
            column = column.cat.remove_unused_categories()
        elif column.dtype.kind == "b":
            column = column if column.hasnans else column.astype(bool)
        elif (
            self.is_declared_factor(alias) and column.dtype.kind == "f" and (column % 1 == 0).all()
        ):
            column = column.astype(np.int64)
        if self._is_discrete(alias, column):
            levels = column.nunique()
            if levels > 20 and 2 * levels > len(column):
                raise InputError(
                    f"{name!r} has {levels} levels in {count_rows(len(column))}, so it looks like "
                    "an identifier. Remove it from the formula; for clustered errors pass "
                    f"groups={name!r}."
                )
            if levels == 1 and any(f == alias or f.startswith("C(") for f in self._uses(alias)):
                raise InputError(
                    f"{name!r} is constant: its only level is {listing(column.dropna()[:1])}. "
                    "Remove it."
                )
        if is_factor(column):
            warn_of_odd_levels(column.cat.categories, name)
        return column

    def _is_discrete(self, alias: str, column: pd.Series) -> bool:
        return is_factor(column) or self.is_declared_factor(alias)

    def factor_terms(self) -> dict[str, str]:
        """Map the name of each term that is one factor column to that column's alias."""
        lone = [(term[0], ALIAS.findall(term[0])[0]) for term in self._terms if len(term) == 1]
        return {
            with_column_names(code, self._shown): alias
            for code, alias in lone
            if re.match(rf"C\(\s*{alias}\s*[,)]", code)
            or (code == alias and (is_factor(self.frame[alias]) or self.frame[alias].dtype == bool))
        }

    def levels(self, alias: str) -> list[Any]:
        """Return the levels of a factor, or the distinct values of another column."""
        column = self.frame[alias]
        return list(column.cat.categories if is_factor(column) else np.unique(column.dropna()))

    def coded_levels(self, alias: str, values: Sequence[Any] | None = None) -> Array:
        """Return the design of one row at each of a column's `levels`, or of some values."""
        return self.encode(self.rows_with({alias: values or self.levels(alias)}))

    def rows_with(self, values: Mapping[str, Any]) -> pd.DataFrame:
        """Return copies of one training row, with other values in some columns."""
        given = {a: pd.Series(own, dtype=self.frame[a].dtype) for a, own in values.items()}
        count = len(next(iter(given.values())))
        return self.frame.iloc[[0] * count].reset_index(drop=True).assign(**given)

    def is_number(self, alias: str) -> bool:
        """Whether a column is a quantity, and neither a factor nor a flag."""
        column = self.frame[alias]
        if column.dtype.kind != "f" or self.is_declared_factor(alias):
            return False
        values = column.to_numpy()
        return bool(((values > np.nanmin(values)) & (values < np.nanmax(values))).any())

    @property
    def number_names(self) -> list[str]:
        """The name of each column of `numbers`."""
        return [name for a, name in self.columns.items() if self._is_plain or self.is_number(a)]

    def numbers(self, order: Array) -> Array | None:
        """Return the user's numbers, with medians for gaps; None if they are the design."""
        if self._is_plain:
            return self._stack(self.frame)[order] if self.departures.penalised else None
        numbers = self.frame[list(filter(self.is_number, self.columns))]
        return np.asarray(numbers.fillna(numbers.median()).to_numpy(dtype=float)[order])

    def _factors_of(self, term: str) -> Sequence[str]:
        return self._terms[list(self.terms).index(term)]

    def variables_of(self, term: str) -> list[str]:
        """Return the aliases of the columns that a term uses."""
        return list(dict.fromkeys(ALIAS.findall(" ".join(self._factors_of(term)))))

    def shaped_by(self, term: str) -> str | None:
        """Return the alias of the one number of which a term is a smooth function, if it is."""
        alias, *others = self.variables_of(term)
        smooth = self.is_number(alias) and not any(map(_STEPS.search, self._factors_of(term)))
        return alias if smooth and not others and not self.frame[alias].hasnans else None

    def basis_columns(self) -> list[int]:
        """Return the design's columns that belong to an unpenalised spline or a polynomial."""
        own: dict[str | None, list[int]] = {}
        for term, columns in self.terms.items():
            linear = [k for k in columns if k not in self.departures.penalised]
            own.setdefault(self.shaped_by(term), []).extend(linear)
        return [k for alias, columns in own.items() if alias and columns[1:] for k in columns]

    def written(self, code: str) -> str:
        """Return an expression as a user would type it in a formula."""
        return with_column_names(f"({code})", self._shown)[1:-1]

    def written_term(self, term: str) -> str:
        """Do the same for a term."""
        return self.written(":".join(self._factors_of(term)))

    def columns_of(self, alias: str) -> list[int]:
        """Return the positions in the design of the terms that use a column."""
        terms = zip(self._terms, self.terms.values(), strict=True)
        return [k for term, own in terms if alias in "".join(term) for k in own]

    def with_column(self, alias: str, values: Any) -> Array:
        """Return `columns_of` a column if it held one other value, or one for each row."""
        column = pd.Series(values, self.frame.index, dtype=self.frame[alias].dtype)
        return self.encode(self.frame.assign(**{alias: column}))[:, self.columns_of(alias)]

    def at_each(self, alias: str, values: Sequence[Any]) -> Iterator[Array]:
        """Yield `with_column` for each of some values; as one row where all rows are alike."""
        if self._is_plain and not self.departures.penalised:
            return iter(np.array(values, dtype=float)[:, None, None])
        own = "".join(code for term in self._terms if alias in "".join(term) for code in term)
        if set(ALIAS.findall(own)) == {alias}:
            return iter(self.coded_levels(alias, values)[:, None, self.columns_of(alias)])
        return (self.with_column(alias, value) for value in values)

    def _refuse_undefined(self, design: Array) -> None:
        undefined = ~np.isfinite(design)
        if undefined.any():
            column = int(undefined.any(axis=0).argmax())
            raise InputError(
                f"{self.names[column]!r} is infinite or undefined in "
                f"{count_rows(undefined[:, column].sum())}. Correct those values or change the "
                "transform, for example np.log1p(x) for np.log(x) at 0."
            )

    def encode_plain(self, frame: pd.DataFrame) -> Array:
        """Return the engine's columns for complete rows whose dtypes match ``self.frame``."""
        if not self._is_plain and self.unrepeatable:
            raise InputError(
                f"{listing(self.unrepeatable)} depends on the other rows, so new data would be "
                "coded differently. Write the number itself, such as a cut point; use center(), "
                "standardize() or bs(); or add the column to the data before fitting."
            )
        return self._stack(frame) if self._is_plain else self._evaluate(frame)

    def encode(self, frame: pd.DataFrame) -> Array:
        """Return the whole design of such rows."""
        design = self.encode_plain(frame)
        if self.flexible.smooths and np.isinf(design).any():
            self._refuse_undefined(design)
        self.flexible.warn_beyond(design, self._plain_names)
        return self.flexible(design)

    @cached_property
    def unrepeatable(self) -> list[str]:
        """The factors, such as I(x - x.mean()), that code a row by its company."""
        seen = self._seen(self.frame)
        return [
            with_column_names(factor, self._shown)
            for factor in self._factors
            if depends_on_other_rows(factor, seen, self._names, self.engine)
        ]

    def _evaluate(self, frame: pd.DataFrame) -> Array:
        with (
            self._explained("The new data cannot be coded like the training data"),
            noting_warnings(hold=ExtrapolationWarning) as held,
        ):
            design = self._engine.apply(self._seen(frame), self._names)[:, self._order]
        for text in held:
            warn(with_column_names(text, self._shown), ExtrapolationWarning)
        return design

    def apply(self, values: Callable[[str], pd.Series], n: int) -> Array:
        """Return the design of new rows, NaN where a value is missing."""
        if self.context:
            self.refuse_if_changed()
        frame = _frame_of({a: self.conform(a, values(name)) for a, name in self.columns.items()}, n)
        complete = ~np.any([np.zeros(n, dtype=bool), *self.gaps(frame).values()], axis=0)
        if not complete.any():
            return np.full((n, len(self.names)), np.nan)
        known = frame if complete.all() else frame[complete].reset_index(drop=True)
        dtypes = {alias: dtype for alias, dtype in self.frame.dtypes.items() if dtype.kind in "bi"}
        rows = self.encode(known.astype(dtypes) if dtypes else known)
        self._refuse_undefined(rows)
        if complete.all():
            return rows
        design = np.full((n, len(self.names)), np.nan)
        design[complete] = rows
        return design

    def conform(self, alias: str, values: pd.Series) -> pd.Series:
        """Read a new column as the kind that it was in training."""
        name, trained = self.columns[alias], self.frame[alias]
        if is_factor(trained):
            levels = trained.cat.categories
            codes = level_codes(read_column(values, name, as_factor=True), levels, name)
            return pd.Series(pd.Categorical.from_codes(codes, levels))
        column = self._read(alias, values)
        if trained.dtype.kind in "mM":
            return column
        column = pd.Series(read_numbers(column, name))
        if trained.dtype.kind == "b" or self.is_declared_factor(alias):
            levels = pd.Index([0, 1] if trained.dtype.kind == "b" else trained.unique())
            return pd.Series(np.append(levels, np.nan)[level_codes(column, levels, name)])
        return column


def _frame_of(columns: Mapping[str, pd.Series], n: int) -> pd.DataFrame:
    """Put read columns side by side; numbers alone make one block, which is quick to work on."""
    if columns and all(column.dtype == float for column in columns.values()):
        block = np.array([column.to_numpy() for column in columns.values()])
        return pd.DataFrame(block.T, columns=pd.Index(columns, dtype=object), copy=False)
    return pd.DataFrame(columns, index=pd.RangeIndex(n), copy=False)


def differs(design: Array, fitted: Array) -> Array:
    """Mark the columns of ``design`` that are further from ``fitted`` than rounding explains."""
    return np.asarray(~(np.abs(design - fitted) <= SAME_SDS * fitted.std(axis=0)).all(axis=0))
