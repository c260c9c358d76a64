"""The fields of a calculator's form, and how they become a design and a stratum."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._caller import noting_warnings
from ...exceptions import MRLWarning
from ..contract import FittedModel
from ..variables import Labels, Variable, variables_of
from .packing import Arrays
from .tables import Columns, Table, reach, stratum_levels


def _field(variable: Variable, labels: Labels) -> dict[str, Any]:
    name, span = variable.name, variable.span
    if span is not None:
        own = {"range": [span.least, span.most], "reach": reach(span), "typical": span.middle}
        return {"label": labels(name)} | own
    return {"label": labels(name), "levels": [labels.of_level(name, x) for x in variable.levels]}


class Form:
    """The covariates of a fit without its rows, and any further variables of its strata."""

    def __init__(self, fit: FittedModel) -> None:
        self._dataset, strata = fit._dataset, fit._dataset.strata
        self.variables = variables_of(fit, "calculator")
        self._columns = Columns(fit._dataset, fit._rows.whitening)
        self._parts: list[dict[str, int]] = []
        for place, name in enumerate(strata.names if strata else ()):
            assert strata is not None
            if place in self._columns.strata:
                self._parts.append({"column": self._columns.strata[place]})
                continue
            self._parts.append({"field": len(self.variables)})
            self.variables[f"stratum {place}"] = Variable(
                name, None, stratum_levels(strata.levels, place)
            )

    def _strata(self) -> dict[str, Any] | None:
        if (strata := self._dataset.strata) is None:
            return None
        each = [stratum_levels(strata.levels, place) for place in range(len(self._parts))]
        levels = [[own.index(x) for own, x in zip(each, row, strict=True)] for row in strata.levels]
        return {"parts": self._parts, "levels": levels}

    def packed(self, labels: Labels, fitted: pd.DataFrame, arrays: Arrays) -> dict[str, Any]:
        """Return the form for the script. Its tables are checked on the ``fitted`` rows."""
        columns, coding, tables = self._columns, self._dataset.coding, []
        with noting_warnings(hold=MRLWarning), np.errstate(all="ignore"):
            # This refuses a formula that cannot code new rows at all.
            coding.encode(coding.frame)
            for aliases, own in columns.groups.items():
                table = Table(self._dataset, {a: self.variables[a] for a in aliases}, columns, own)
                table.check(fitted)
                tables.append(table.packed(list(self.variables), arrays))
        pairs = zip(coding.departures.pairs, coding.flexible.pairs, strict=True)
        return {
            "fields": [_field(variable, labels) for variable in self.variables.values()],
            "tables": tables,
            "pairs": [[k, *(columns.scores[each] for each in pair)] for k, pair in pairs],
            "strata": self._strata(),
        }
