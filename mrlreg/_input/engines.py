"""formulaic and patsy behind one interface, on columns that are already clean."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any, Protocol

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning

from .._core.arrays import Array
from ..exceptions import InputError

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

    def memories(self) -> dict[str, dict[str, Any]]:
        """Return what each stateful transform has learnt, as the dicts that it reads."""


class Formulaic:
    """The default engine."""

    def __init__(self, code: str) -> None:
        written = formulaic.Formula(f"{code} + 1", _ordering="none")
        if not isinstance(written, formulaic.SimpleFormula):
            raise InputError(
                "The right side must be one sum of terms, without '|' or a second '~'."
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
        with warnings.catch_warnings():
            # Left a warning, an unseen level would be coded as the base level.
            warnings.simplefilter("error", DataMismatchWarning)
            return np.asarray(self._spec.get_model_matrix(frame, context=context), dtype=float)

    def memories(self) -> dict[str, dict[str, Any]]:
        return dict(self._spec.transform_state)


class Patsy:
    """The engine of statsmodels' own formulas."""

    def __init__(self, code: str) -> None:
        import patsy

        self._patsy = patsy
        self._description = patsy.ModelDesc.from_formula(f"{code} + 1")
        self._written = [term for term in self._description.rhs_termlist if term.factors]
        self.terms = [tuple(factor.code for factor in term.factors) for term in self._written]
        self._keep_missing = patsy.NAAction(NA_types=[])

    def learn(
        self, frame: pd.DataFrame, context: Mapping[str, Any]
    ) -> tuple[Array, list[str], list[list[int]]]:
        environment = self._patsy.EvalEnvironment([context])
        matrix = self._patsy.dmatrix(
            self._description, frame, eval_env=environment, NA_action=self._keep_missing
        )
        self._info = info = matrix.design_info
        positions = [list(range(matrix.shape[1]))[info.term_slices[term]] for term in self._written]
        return np.asarray(matrix, dtype=float), info.column_names, positions

    def apply(self, frame: pd.DataFrame, context: Mapping[str, Any]) -> Array:
        return np.asarray(
            self._patsy.build_design_matrices([self._info], frame, NA_action=self._keep_missing)[0]
        )

    def memories(self) -> dict[str, dict[str, Any]]:
        return {
            f"{factor.code}: {name}": vars(transform)
            for factor, info in self._info.factor_infos.items()
            for name, transform in info.state["transforms"].items()
        }


ENGINES: dict[str, type[Formulaic | Patsy]] = {"formulaic": Formulaic, "patsy": Patsy}
