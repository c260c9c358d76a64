"""A status that tells causes apart."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ...exceptions import InputError
from ..columns import is_factor, level_codes, read_column, spelling, warn_of_odd_levels
from ..options import is_default_time, listing, suggestion
from ..response import MOST_CODES, RECODED, warn_if_censoring_flag
from ..roles import Labelled


class CauseOptions(NamedTuple):
    """What the user asked for."""

    censored: Any
    cause: Any = None

    @classmethod
    def unless_plain(cls, censored: Any, cause: Any) -> CauseOptions | None:
        """Return None where both are at their defaults, and the status is an ordinary event."""
        return None if cause is None and is_default_time(censored) else cls(censored, cause)


def _label(value: Any) -> Any:
    """Return a number as the plain number that it is, even if it was text; else the text."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return str(value)
    if not np.isfinite(number):
        return str(value)
    return int(number) if number.is_integer() else float(spelling(number))


def _read_status(values: pd.Series, name: str) -> pd.Series:
    """Return a factor, in the order of any categories, and else sorted."""
    column = read_column(values, name, as_factor=True)
    if column.dtype.kind in "mM":
        raise InputError(f"The status {name!r} holds times. The order is Surv(time, status).")
    if is_factor(column):
        codes, levels = column.cat.codes.to_numpy(), column.cat.categories
    else:
        codes, levels = pd.factorize(column, sort=True)
    merged, labels = pd.factorize(pd.Series(list(map(_label, levels)), dtype=object))
    return pd.Series(pd.Categorical.from_codes(np.append(merged, -1)[codes], labels))


@dataclass(frozen=True)
class Causes:
    """The values of a status. The field names are keys of the saved format.

    Attributes
    ----------
    labels, censored
        The causes, and the values that are no event.
    chosen
        The place of the one cause that a model is about, if any.
    others_censored
        Whether the other causes then count as censoring. If not, the model is of the time lost.
    """

    labels: list[Any]
    censored: list[Any]
    chosen: int | None = None
    others_censored: bool = False

    @classmethod
    def learn(cls, status: Labelled | None, asked: CauseOptions) -> Causes:
        """Read a status, and check the options against it."""
        if status is None:
            raise InputError("Causes need a status that names them: write Surv(time, status).")
        factor, name = _read_status(*status), status[1]
        found = list(factor.cat.remove_unused_categories().cat.categories)
        if len(found) > MOST_CODES:
            raise InputError(
                f"The status {name!r} has {len(found)} different values, and the limit is "
                f"{MOST_CODES}. Merge causes, or if it is a time, write Surv(time, status)."
            )
        warn_of_odd_levels(pd.Index(found, dtype=object), name)
        if is_default_time(asked.censored):
            others = [label for label in found if label != 0]
            warn_if_censoring_flag(name, f"censored={others}")
        given = [] if asked.censored is None else asked.censored
        censored = list(map(_label, given if pd.api.types.is_list_like(given) else [given]))
        for value in (value for value in censored if value not in list(factor.cat.categories)):
            raise InputError(
                f"censored={value!r} does not occur in {name!r}, which holds {listing(found)}."
                f"{suggestion(str(value), map(str, found))} Pass censored= as the value or values "
                "that mean no event, or censored=[] if everybody has one."
            )
        causes = cls([label for label in found if label not in censored], censored)
        if not causes.labels:
            raise InputError(f"There are no events: every value of {name!r} is in censored=.")
        return causes if asked.cause is None else replace(causes, chosen=causes.place(asked.cause))

    def place(self, cause: Any) -> int:
        """Return the position of a cause that the user names."""
        if not np.ndim(cause) and (label := _label(cause)) in self.labels:
            return self.labels.index(label)
        remedy = suggestion(str(cause), map(str, self.labels))
        if not np.ndim(cause) and _label(cause) in self.censored:
            remedy = " That value marks censoring."
        raise InputError(f"{cause!r} is not one of the causes, {listing(self.labels, 20)}.{remedy}")

    def roles(self, roles: Mapping[str, Labelled]) -> dict[str, Labelled]:
        """Replace the status by whether it is an event, and by the number of its cause."""
        values, name = roles["event"]
        levels = pd.Index([*self.labels, *self.censored], dtype=object)
        codes = level_codes(_read_status(values, name), levels, name)
        event = codes == self.chosen if self.others_censored else codes < len(self.labels)
        read = {"event": (pd.Series(np.where(codes < 0, np.nan, event), name=RECODED), name)}
        if not self.others_censored:
            read["cause"] = pd.Series(np.where(codes < 0, np.nan, codes)), name
        return {**roles, **read}

    def among(self, cause: Array) -> tuple[Causes, Array]:
        """Leave out the causes that none of some rows has, unless one is chosen; and renumber."""
        if self.chosen is not None:
            return self, cause
        seen = np.unique(cause[cause >= 0])
        renumbered = np.where(cause < 0, -1, np.searchsorted(seen, cause))
        return replace(self, labels=[self.labels[k] for k in seen]), renumbered


def focus_of(causes: Causes | None) -> int | None:
    """Return the place of the cause whose time lost is the outcome, if there is one."""
    return None if causes is None or causes.others_censored else causes.chosen


def censors_a_cause(status: pd.Series, event: Array) -> bool:
    """Whether a condition on a status with a few values has left several of them as censoring."""
    codes, values = pd.factorize(status)
    return len(values) <= MOST_CODES and len(set(codes[(event == 0) & (codes >= 0)])) > 1
