"""Working out average marginal effects, for any quantity of any surface."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.curves.quantities import FROM_BIRTH
from ..._core.curves.surface import Summable
from ..._core.data.whitening import WhitenedSample
from ..._core.questions import Contrast, average_contrasts
from ..._input.dataset import Dataset
from ...exceptions import ExtrapolationWarning
from .changes import Changes, NamedContrast, contrast_of, designs_to_compare
from .corrected import Correction
from .margins import MarginalEffects
from .query import Query
from .spans import counted_from, warn_of_span


def _why_none(query: Query) -> str:
    if query.which == "quantile":
        return "some subjects do not reach that quantile. A smaller q is reached sooner."
    if np.isnan(query.factor).any():
        return "value is missing for some subjects."
    later = "given=" if query.target.quantity.starts_at_given else "time"
    return (
        f"no similar subjects are at risk at time {max(query.target.start.item(), 0):g}. With "
        f"delayed entry, pass a later {later}."
    )


class Averaged(NamedTuple):
    """The rows of a fit, over which effects are averaged.

    Attributes
    ----------
    tested
        Whether the fit's own effects have p-values.
    latest
        Past this time, the average is still of those who were followed to it.
    completed
        Adds any further columns to the points of a change.
    """

    dataset: Dataset
    used: WhitenedSample
    tested: bool
    latest: float = np.inf
    completed: Callable[[Contrast, NamedContrast], Contrast] = lambda contrast, _: contrast

    def effects(
        self,
        surface: Summable,
        query: Query,
        changes: Changes | None,
        groups: tuple[Array, Any] | None = None,
        correction: Correction | None = None,
    ) -> MarginalEffects:
        """Average each change's effect on the query's one question, in any groups of the rows."""
        dataset, used, target = self.dataset, self.used, query.asked
        dataset.coding.refuse_if_changed()
        start, is_life = target.start.item(), target.quantity.ends_at_horizon
        warn_of_span(dataset, start, target.stop.item(), of_survivors=is_life)
        rows = dataset.order[used.retained]
        listed = designs_to_compare(dataset.coding, used.whitening, changes)
        own = rows if correction is None else rows[correction.rows]
        moves = [(columns, moved.of_rows(own)) for columns, moved in listed]
        if correction is not None:
            values, covariance = correction.effects(moves)
        else:
            since = FROM_BIRTH if start < 0 else min(counted_from(dataset, start), self.latest)
            alive, weight = used.sample.followed_past(since), np.zeros(len(rows))
            worth = np.broadcast_to(query.factor, (len(dataset.order), 1))[rows, 0]
            weight[alive] = used.sample.weight[alive]
            pairs = (self.completed(contrast_of(used, *move), move[1]) for move in moves)
            asked = len(moves), target, weight, groups and (groups[0][rows], len(groups[1])), worth
            values, covariance = average_contrasts(surface, pairs, *asked)
        if np.isnan(values).any():
            warn(f"Some effects are NaN: {_why_none(query)}", ExtrapolationWarning)
        return MarginalEffects(
            [moved.name for _, moved in moves],
            values,
            covariance,
            target.times.item(),
            query.notes.get("tau", target.tau.item()),
            tested=self.tested or correction is not None,
            stated=changes is not None,
            changes=[moved.change for _, moved in moves],
            cause=query.cause,
            corrected=correction is not None,
            about=query.about,
            groups=groups and groups[1],
            residual_df=dataset.residual_df,
        )
