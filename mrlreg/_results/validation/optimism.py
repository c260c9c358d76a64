"""How much better a fit scores on its own rows than on others, by the bootstrap."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._caller import noting_warnings, warn
from ..._core.arrays import Array
from ..._core.data.sample import Sample, drawn_again
from ..._core.validation.calibration import Spread
from ..._core.validation.scorecard import Estimate, Scorecard
from ..._parallel import run_replicates
from ...exceptions import ConvergenceWarning, InputError, MRLWarning
from .refits import refit_for

_SLOPES = {"life": "life_slope", "risk": "slope"}


class Optimism(NamedTuple):
    """By name, the mean of each score's optimism over the refits, with its SD as the SE."""

    of: dict[str, Estimate]
    n_boot: int
    n_failed: int
    n_unconverged: int


@dataclass(frozen=True, eq=False)
class Refit:
    """The task of one bootstrap sample.

    Attributes
    ----------
    sample
        The fitted rows, with any cause that is scored as their focus.
    grids, spreads
        Where the fit's curves are drawn, and how its predictions are spread.
    unpredicted
        The life and the risks of a subject for whom a refit has no answer: the apparent means.
    """

    fit: Any
    sample: Sample
    time: float
    cuts: Array
    cause: Any
    grids: Mapping[str, Array]
    spreads: Mapping[str, Spread]
    unpredicted: tuple[float, Array | None]

    def _fitted(self, training: Sample) -> tuple[Any, Sample]:
        fit, coding = self.fit, self.fit._dataset.coding
        if not coding.departures or coding.marked.smooth or coding.marked.varying:
            return refit_for(fit._refitted, training, self.sample)

        def with_own_departures(sample: Sample, columns: list[int]) -> Any:
            method, options = fit._fit_call([coding.names[k] for k in columns])
            return fit.model._refit(sample, columns, method, options | {"flexible": True})

        # flexible=True chooses its departures by the outcomes, so each refit chooses again.
        return refit_for(with_own_departures, training.plain, self.sample.plain)

    def _predictions(self, result: Any, coded: Sample) -> tuple[Array, Array | None]:
        """Predict for every row, with what stands in for no answer."""
        (life, risks), alive = self.unpredicted, coded.followed_past(self.time)
        ends = np.minimum(self.cuts, result.tau if not result.landmarks else np.inf)
        lives = np.full(len(coded), np.nan)
        lives[alive] = result._life_of(coded, alive, self.time, ends[-1], self.cause)
        if np.isnan(lives).all():
            raise InputError("The refit has no prediction for anybody.")
        if risks is not None:
            own = np.full((len(coded), len(ends)), np.nan)
            own[alive] = result._risks_of(coded, alive, self.time, ends, self.cause)
            risks = np.where(np.isnan(own).any(axis=1, keepdims=True), risks, own)
        return np.where(np.isnan(lives), life, lives), risks

    def _card(self, sample: Sample, rows: Array, life: Array, risks: Array | None) -> Scorecard:
        alive = sample.followed_past(self.time)
        own = life[rows[alive]], None if risks is None else risks[rows[alive]]
        card = Scorecard(sample.take(alive).unstacked(), self.time, self.cuts, *own)
        if not card.seen.failed.any():
            raise InputError("No event was drawn.")
        return card

    def _measured(self, card: Scorecard, spreads: Mapping[str, Spread]) -> dict[str, Any]:
        """Return every score and curve of a refit whose predictions have these spreads.

        A refit learns the sample's noise on top of its own, so its predictions spread further than
        the fit's. Slopes and curves are therefore measured in the fit's SDs.
        """
        found: dict[str, Any] = {name: own.value for name, own in card.estimates.items()}
        for name, spread in spreads.items():
            found[_SLOPES[name]] *= spread.over(self.spreads[name])
            matched = spread.matching(self.grids[name], self.spreads[name])
            found[name] = card.observed(name, matched).value
        if card.risk is not None:
            found["ici"] = card.miscalibration.ici
            found["net_benefit"] = card.net_benefit(self.grids["net_benefit"])
        return found

    def __call__(self, rng: np.random.Generator) -> tuple[dict[str, Any], bool] | str:
        """Return each measure's optimism and whether the refit converged, or why it failed."""
        drawn, rows = drawn_again(self.sample, rng)
        with noting_warnings(hold=MRLWarning):
            try:
                result, coded = self._fitted(drawn)
                predicted = self._predictions(result, coded)
                whole = self._card(self.sample, np.arange(len(coded)), *predicted)
                own = self._measured(self._card(drawn, rows, *predicted), whole.spreads)
                tested = self._measured(whole, whole.spreads)
            except (InputError, np.linalg.LinAlgError) as error:
                return str(error)
        return {name: own[name] - tested[name] for name in own}, result.converged


def _mean_and_spread(values: list[Any]) -> Estimate:
    """A refit that predicts the same for everybody has no slope, but has the other scores."""
    masked = np.ma.masked_invalid(values)
    mean, spread = masked.mean(axis=0), masked.std(axis=0, ddof=1)
    return Estimate(np.ma.filled(mean, np.nan), np.ma.filled(spread, np.nan))


def bootstrap_optimism(
    task: Refit, n_boot: int, seed: int | None, n_jobs: int | None, progress: bool
) -> Optimism:
    """Run the refits, and say what became of those that went wrong."""
    outcomes = run_replicates(task, n_boot, seed, n_jobs, progress, "Validating")
    reasons = [each for each in outcomes if isinstance(each, str)]
    done = [each for each in outcomes if not isinstance(each, str)]
    if reasons:
        text = f"{len(reasons)} of {n_boot} refits failed. The first said: {reasons[0]}"
        if len(done) < max(len(reasons), 2):
            raise InputError(f"The data are too few to validate this fit on: {text}")
        warn(f"{text} The correction leaves them out, and may be too small.", ConvergenceWarning)
    if unconverged := sum(not converged for _, converged in done):
        text = f"{unconverged} of {n_boot} refits did not converge; their last values are used."
        warn(text, ConvergenceWarning)
    each = {name: _mean_and_spread([own[name] for own, _ in done]) for name in done[0][0]}
    return Optimism(each, n_boot, len(reasons), unconverged)
