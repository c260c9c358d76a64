"""formulaic and patsy behind one interface, on columns that are already clean."""

from __future__ import annotations

import copy
import re
from collections.abc import Mapping
from typing import Any, Protocol

import formulaic
import numpy as np
import pandas as pd
import patsy
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from ..._core.arrays import Array
from ..options import listing
from .names import STRING

# A term is the tuple of its factors' source.
Term = tuple[str, ...]


class Engine(Protocol):
    """A parsed right side. Factors are coded as if it had an intercept."""

    terms: list[Term]

    def learn(
        self, frame: pd.DataFrame, context: Mapping[str, Any]
    ) -> tuple[Array, list[str], list[list[int]]]:
        """Return the design, its column names, and each term's columns in it."""

    def apply(self, frame: pd.DataFrame, context: Mapping[str, Any]) -> Array:
        """Code new rows as the learnt ones were."""

    def check_levels(self, frame: pd.DataFrame, context: Mapping[str, Any]) -> None:
        """Raise if a computed factor has a missing level, or one that was not learnt."""

    def memories(self) -> dict[str, dict[str, Any]]:
        """Return what each stateful transform has learnt, as the dicts that it reads."""


def _escaped(code: str) -> str:
    """Spell out the brackets in quoted text, which formulaic would try to pair."""

    def spelt(quoted: re.Match[str]) -> str:
        if quoted[0][0] in "rR":
            return quoted[0]
        return re.sub(r"(?<!\\)[][(){}`]", lambda mark: f"\\x{ord(mark[0]):x}", quoted[0])

    return re.sub(f"[rR]?(?:{STRING})", spelt, code)


class Formulaic:
    """The default engine."""

    def __init__(self, code: str) -> None:
        written = formulaic.Formula(f"{_escaped(code)} + 1", _ordering="none")
        if not isinstance(written, formulaic.SimpleFormula):
            raise ValueError(
                "the right side must be one sum of terms, without '|' or a second '~'."
            )
        self._written = [term for term in written if term.degree]
        self._formula = formulaic.Formula(list(written), _ordering="degree")
        self.terms = [tuple(factor.expr for factor in term.factors) for term in self._written]

    def learn(
        self, frame: pd.DataFrame, context: Mapping[str, Any]
    ) -> tuple[Array, list[str], list[list[int]]]:
        matrix = self._formula.get_model_matrix(
            frame, context=context, output="numpy", na_action="ignore"
        )
        self._spec = spec = matrix.model_spec
        positions = [list(spec.term_indices[term]) for term in self._written]
        return np.asarray(matrix, dtype=float), list(spec.column_names), positions

    def apply(self, frame: pd.DataFrame, context: Mapping[str, Any]) -> Array:
        self.check_levels(frame, context)
        return np.asarray(self._spec.get_model_matrix(frame, context=context), dtype=float)

    def check_levels(self, frame: pd.DataFrame, context: Mapping[str, Any]) -> None:
        # formulaic would code either as the base level.
        names, spec = {**TRANSFORMS, **context, **frame}, self._spec
        for code, (_, state) in spec.encoder_state.items():
            if "categories" not in state or code in frame:
                continue
            values = stateful_eval(code, names, None, copy.deepcopy(spec.transform_state), spec)
            found = pd.Series(getattr(values, "__wrapped__", values)).drop_duplicates()
            if found.hasnans:
                raise ValueError(f"{code} leaves some rows without a level. Widen its bins.")
            if unseen := [level for level in found if level not in list(state["categories"])]:
                raise ValueError(f"{code} meets a level that the fit never saw: {listing(unseen)}.")

    def memories(self) -> dict[str, dict[str, Any]]:
        return dict(self._spec.transform_state)


class Patsy:
    """The engine of statsmodels' own formulas."""

    def __init__(self, code: str) -> None:
        self._description = patsy.ModelDesc.from_formula(f"{code} + 1")
        self._written = [term for term in self._description.rhs_termlist if term.factors]
        self.terms = [tuple(factor.code for factor in term.factors) for term in self._written]
        # A missing level would still have its row dropped, so that raises.
        self._keep_missing = patsy.NAAction("raise", NA_types=[])

    def learn(
        self, frame: pd.DataFrame, context: Mapping[str, Any]
    ) -> tuple[Array, list[str], list[list[int]]]:
        environment = patsy.EvalEnvironment([context])
        matrix = patsy.dmatrix(
            self._description, frame, eval_env=environment, NA_action=self._keep_missing
        )
        self._info = info = matrix.design_info
        positions = [list(range(matrix.shape[1]))[info.term_slices[term]] for term in self._written]
        return np.asarray(matrix, dtype=float), info.column_names, positions

    def apply(self, frame: pd.DataFrame, context: Mapping[str, Any]) -> Array:
        return np.asarray(
            patsy.build_design_matrices([self._info], frame, NA_action=self._keep_missing)[0]
        )

    def check_levels(self, frame: pd.DataFrame, context: Mapping[str, Any]) -> None:
        """patsy does so whenever it codes."""

    def memories(self) -> dict[str, dict[str, Any]]:
        return {
            f"{factor.code}: {name}": vars(transform)
            for factor, info in self._info.factor_infos.items()
            for name, transform in info.state["transforms"].items()
        }


ENGINES: dict[str, type[Formulaic | Patsy]] = {"formulaic": Formulaic, "patsy": Patsy}
