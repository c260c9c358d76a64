"""The rows that ``subset=`` picks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._caller import warn
from .._core.arrays import Array
from ..exceptions import DataWarning, InputError
from .columns import read_column
from .options import count_rows, listing
from .tables import as_vector


def _query(table: pd.DataFrame, query: str, namespace: Mapping[str, Any]) -> pd.Series:
    table = table.copy(deep=False)
    for name, column in table.items():
        if name in query and column.dtype.kind == "f":
            table[name] = read_column(column, name).to_numpy()
    try:
        mask = table.eval(query, local_dict=dict(namespace), global_dict={})
    except Exception as error:
        raise InputError(f"subset={query!r} cannot be evaluated on the data: {error}") from error
    if not isinstance(mask, pd.Series) or pd.api.types.infer_dtype(mask) != "boolean":
        raise InputError(
            f"subset={query!r} is not true or false for each row. Write a comparison, such as "
            "'flag == 0'."
        )
    return mask


def _labelled(index: pd.Index, labels: pd.Series) -> Array:
    """Return the rows that have the labels, each once."""
    if not labels.isin(index).all():
        raise InputError(
            "subset holds labels that are not in the data's index: "
            f"{listing(labels[~labels.isin(index)])}."
        )
    if len(labels) > 2 and labels.isin([0, 1]).all():
        raise InputError(
            "subset holds only 0 and 1, which would be read as index labels. Write subset == 1."
        )
    rows = index.get_indexer_for(pd.Index(labels.drop_duplicates()))
    if Counter(index[rows]) == Counter(labels):
        return rows
    if not labels.is_unique:
        repeated = listing(labels[labels.duplicated()].drop_duplicates(), 4)
        cause = "" if index.is_unique else ", as the data's index does"
        raise InputError(
            f"subset repeats labels{cause}: {repeated}. Rows would count twice. Pass a true/false "
            "mask, or pick the rows of the data yourself."
        )
    warn(
        f"The data's index has repeats, so the {len(labels)} labels in subset pick "
        f"{count_rows(len(rows))}. To pick single rows, pass a true/false mask.",
        DataWarning,
    )
    return rows


def select_rows(table: pd.DataFrame, subset: Any, namespace: Mapping[str, Any]) -> Array:
    """Return the positions that a boolean mask, a query or a list of index labels picks."""
    if isinstance(subset, str):
        subset = _query(table, subset, namespace)
    chosen = as_vector(subset, "subset")
    if pd.api.types.infer_dtype(chosen) != "boolean":
        return _labelled(table.index, chosen)
    mask = as_vector(subset, "subset", table.index).astype("boolean").fillna(False)
    return np.flatnonzero(mask.to_numpy(dtype=bool))


def with_whole_histories(rows: Array, subject: Array) -> tuple[Array, Array]:
    """Add the other rows of the subjects in ``rows``, and mark the first among them all.

    Leaving those out would censor a subject at the moment that they stop meeting a condition.
    """
    chosen = np.isin(np.arange(len(subject)), rows)
    whole = np.flatnonzero(chosen | np.isin(subject, subject[rows]))
    return whole, chosen[whole]
