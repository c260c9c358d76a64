"""The two estimators of the index, behind one interface."""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from .._core.arrays import Array
from .._core.index import covariance as kernel_covariance
from .._core.index import fit as kernel
from .._core.index.problem import IndexProblem, Settings
from .._core.index.score import Score
from .._core.index.score_tests import no_effect_pvalue
from .._core.index.solver import Tick
from .._core.smooth_index import covariance as smooth_covariance
from .._core.smooth_index import fit as smooth
from .._core.smooth_index.cox import NullCox, joint_pvalue
from .._core.smooth_index.departures import Departed
from .covariance import Replicate

# The test of no effect only feeds a warning, so it may stop once its p-value is this small.
_SMALL_ENOUGH_PVALUE = 0.01


class KernelMethod:
    """A root of the efficient score with the paper's kernel smoothers, and its errors.

    Attributes
    ----------
    sandwich, plain, information
        Return the covariance of the basis, for each ``cov_type``.
    """

    def __init__(
        self, problem: IndexProblem, settings: Settings, fit: kernel.IndexFit, score: Score
    ) -> None:
        self.problem, self.settings, self.fit, self._score = problem, settings, fit, score.coarse()
        self.basis, self.state = fit.basis, fit.state()
        self.sandwich = partial(kernel_covariance.sandwich, self._score)
        self.plain = partial(kernel_covariance.plain_sandwich, self._score)
        self.information = partial(kernel_covariance.inverse_information, self._score)

    def with_scale(self, covariance: Array) -> Array:
        """Add the error of the basis's length, which tests need."""
        return kernel_covariance.with_scale(self._score, covariance)

    def replicate(self) -> Replicate:
        """Return the task of one bootstrap sample."""
        return partial(kernel.refit_resampled, self.problem, self.fit, self.settings)

    def no_effect_pvalue(self) -> float:
        """Test that no covariate has any effect."""
        return no_effect_pvalue(self.problem.null_score(), _SMALL_ENOUGH_PVALUE)


class SmoothMethod:
    """The same around a smooth link, for one index."""

    def __init__(self, problem: IndexProblem, settings: Settings, tick: Tick) -> None:
        self.problem, self.settings = problem, settings
        root, self._cox_statistic = smooth.fit_smooth_index(problem.rows, settings, tick)
        self._score, self.basis = root.score, root.score.basis
        self.state = {name: getattr(root, name) for name in ("converged", "iterations", "distance")}
        self.state |= {"basis": self.basis, "attenuation": None}
        self.state["mean_square_slope"] = root.score.mean_square_slope
        if problem.sample.departures:
            departed = Departed(root.score)
            self.state["departures"] = {"shapes": departed.shapes(), "timings": departed.timings()}
            effect = root.score.link.design_effect
            self.state["shape_sd"] = root.score.problem.shape_sd / np.sqrt(effect)
        self.sandwich = cache(partial(smooth_covariance.sandwich, self._score))
        self.plain = partial(smooth_covariance.plain_sandwich, self._score)
        self.information = partial(smooth_covariance.inverse_information, self._score)

    def with_scale(self, covariance: Array) -> Array:
        if not np.isfinite(covariance).all():
            return covariance
        return smooth_covariance.with_length(self._score, covariance, self.sandwich())

    def replicate(self) -> Replicate:
        held = self.basis, self._score.link, self._score.problem.shape_sd
        return partial(smooth.refit_resampled, self.problem.rows, *held, self.settings.maxiter)

    def no_effect_pvalue(self) -> float:
        problem, statistic = self.problem, self._cox_statistic
        if problem.sample.departures.penalised:
            problem = IndexProblem.of(problem.sample.linear_part)
            statistic = NullCox(problem.rows).statistic
        return joint_pvalue(problem, statistic, _SMALL_ENOUGH_PVALUE)


Root = KernelMethod | SmoothMethod


def solve_index(method: str, problem: IndexProblem, settings: Settings, tick: Tick) -> Root:
    """Estimate the index. With no covariates there is none, and the methods do not differ."""
    if method == "smooth" and settings.n_indices:
        return SmoothMethod(problem, settings, tick)
    return KernelMethod(problem, settings, *kernel.fit_index(problem, settings, tick))
