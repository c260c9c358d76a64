"""From the starts to one root of the efficient score around a smooth link."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .. import tuning
from ..arrays import (
    TINY,
    Array,
    joint_directions,
    orthonormal,
    rotation_between,
    separation,
)
from ..curves.smooth.pilot import Pilot, fit_pilot
from ..curves.smooth.terms import LINEAR, TIMING
from ..curves.smooth_curves import link_surface, log_life_error, points_of
from ..data.sample import resample
from ..data.whitening import WhitenedSample
from ..index.bandwidths import effective_events
from ..index.fit import BOOTSTRAP_TOLERANCE
from ..index.problem import Settings
from ..index.solver import Tick
from ..index.starts import SAME_DIRECTION, leading_directions, rank_polynomials, scaled_moments
from ..penalties import log_hyperprior
from .cox import NullCox
from .score import Link, LinkScore
from .solver import LinkRoot, solve
from .table import IndexTable, LinkProblem

# In squared SEs: the penalties need only a rough link.
_LEARNING_TOLERANCE = 0.03
# Shapes are learnt with this proportion of the weak prior. All of it would bend a steep line.
_FINITE_SHARE = 0.02


class _Leads(NamedTuple):
    """Cox's coefficients, Wald statistic and effective df, and what the null fit shows."""

    cox: Array
    wald: float
    df: float
    other: Array
    gain: float
    design_effect: float


class _Candidate(NamedTuple):
    """A start with its link, and its evidence less any margin."""

    basis: Array
    link: Link
    merit: float


def _candidate(
    problem: LinkProblem, basis: Array, guess: Array, link: Link, margin: float = 0.0
) -> _Candidate:
    """Fit the link to one index, from ``link``, with the penalties taken from the data."""
    table = IndexTable(problem, basis)
    life = replace(table.event_table, events=table.event_table.events / link.design_effect)
    begin = Pilot(link.theta, guess, life.exposure)
    pilot = fit_pilot(life, problem.terms, begin, guess=guess, tolerance=_LEARNING_TOLERANCE)
    link = Link(pilot.theta, pilot.prior_sd, link.design_effect)
    merit = LinkScore(table, link).evidence + log_hyperprior(link.prior_sd, guess) - margin
    return _Candidate(basis, link, merit)


def _other_direction(null: NullCox, axes: Array) -> tuple[Array, float]:
    """Return the likeliest direction of U-shaped or time-varying effects, and what it might gain.

    The gain is in log likelihood, beyond that of Cox's index. Only the ``axes`` are searched.
    """
    problem = null.problem
    residuals = null.residuals(rank_polynomials(problem.sample.event_ranks))
    linear, quadratic = scaled_moments(problem.sample, problem.exog @ axes, residuals)

    def gain(basis: Array) -> float:
        constant, *varying = (basis[:, 0] @ linear) ** 2
        curved = (basis.T @ quadratic @ basis).item() ** 2 / 2
        return (
            constant
            + tuning.SCORE_SHORTFALL * (sum(varying) + curved)
            - linear[:, 0] @ linear[:, 0]
        ) / 2

    best = max(leading_directions(linear, quadratic, 1), key=gain)
    return axes @ best, gain(best)


def _design_effect(problem: LinkProblem, null: NullCox) -> float:
    """Return the factor by which the data count for less, when the link is learnt.

    Where an effect is sure, clusters change errors alone. Elsewhere the link would take their
    shared risk for a signal, so they count with their largest design effect.
    """
    p = len(null.score)
    effect = float(problem.sample.weight @ problem.sample.event) / effective_events(problem.sample)
    if problem.sample.groups is None or special.chdtrc(p, null.statistic) < tuning.SURE_PVALUE:
        return effect
    ratios = joint_directions(null.variance, null.information + problem.prior.precision)[0]
    return max(effect, float(ratios[-1]))


def _leads(problem: LinkProblem, null: NullCox, effect: float, tick: Tick) -> _Leads:
    penalty = problem.prior.precision + (effect - 1) * problem.penalty
    params, cox = null.maximised(penalty, tick)
    shrunk = np.trace(np.linalg.solve(cox.information + penalty, effect * problem.penalty))
    own = params, float(params @ cox.information @ params), len(params) - float(shrunk)
    return _Leads(*own, *_other_direction(null, problem.rows.linear_axes), effect)


def _starts(
    problem: LinkProblem, leads: _Leads, given: Array | None, tick: Tick
) -> list[_Candidate]:
    """Return the start with the best evidence, and Cox's too if it lost but is no noise."""
    effect = leads.design_effect
    groups = np.arange(len(problem.terms.guess))
    of_link = (groups > LINEAR) & (groups < TIMING)
    usual = problem.terms.guess * np.where(of_link, tuning.LINK_GUESS, 1)
    flat = Link(np.zeros(problem.terms.size.shape), usual, effect)
    if given is not None:
        return [_candidate(problem, given, usual, flat)]
    p, slope, statistic = leads.df, float(np.linalg.norm(leads.cox)), leads.wald / effect
    signal = slope * np.sqrt(max(1 - p / max(statistic, TINY), 0))
    fraction = float(np.clip(signal / tuning.FULL_SLOPE, tuning.LEAST_GUESS_FRACTION, 1))
    guess = np.where(of_link, fraction, 1) * usual
    linear = flat.moved(slope * np.eye(flat.theta.size)[0])
    first = _candidate(problem, orthonormal(leads.cox[:, None]), guess, linear)
    margin = tuning.RIVAL_MARGIN + tuning.RIVAL_MARGIN_PER_COLUMN * p
    tried = fraction == 1 and separation(leads.other, first.basis) < SAME_DIRECTION
    if tried or leads.gain / effect < margin:
        return [first]
    tick()
    rival = _candidate(problem, leads.other, usual, flat, margin)
    if rival.merit <= first.merit:
        return [first]
    return [rival, first] if special.chdtrc(p, statistic) < tuning.SURE_PVALUE else [rival]


def _root(problem: LinkProblem, start: _Candidate, maxiter: int, tick: Tick) -> LinkRoot:
    """Solve with the start's penalties. Learning them at each step would chase the noise."""
    return solve(LinkScore(IndexTable(problem, start.basis), start.link), maxiter, tick=tick)


def _life_error(rows: WhitenedSample, score: LinkScore) -> float:
    known = np.zeros((len(score.basis),) * 2)
    surface = link_surface(rows, score.basis, known, rows.linear_axes.shape[1] - 1)
    return log_life_error(rows.sample, surface, points_of(rows.sample, rows.exog))


def _with_shapes_learnt(root: LinkRoot, maxiter: int, tick: Tick) -> LinkRoot:
    """Learn the shapes' penalties around a link that Cox's model has missed, and solve again."""
    score, problem = root.score, root.score.problem
    information, pull = (each / score.link.design_effect for each in score.quadratic())
    information += _FINITE_SHARE * (problem.prior.precision - problem.penalty)
    sd = problem.shapes.learnt(information, pull)
    again = _root(problem.with_shapes(sd), _Candidate(score.basis, score.link, 0), maxiter, tick)
    return (
        again._replace(iterations=root.iterations + again.iterations) if again.converged else root
    )


def fit_smooth_index(
    rows: WhitenedSample, settings: Settings, tick: Tick = lambda: None
) -> tuple[LinkRoot, float]:
    """Solve U(beta) = 0 for one index; also return Cox's score statistic.

    Of two distinct roots that both have evidence, the one that predicts remaining life better wins.
    """
    problem, null, given = LinkProblem(rows), NullCox(rows), settings.start
    if given is not None:
        given = orthonormal(np.linalg.solve(rows.whitening.matrix, given))
    effect = _design_effect(problem, null)
    finite = _FINITE_SHARE * problem.prior.precision
    problem = problem.with_shapes(problem.shapes.in_cox(null, finite, effect)[0])
    leads = _leads(problem, null, effect, tick)
    starts = _starts(problem, leads, given, tick)
    roots = [_root(problem, start, settings.maxiter, tick) for start in starts]
    if len(problem.shape_sd) and starts[0].basis is leads.other and roots[0].converged:
        roots[0] = _with_shapes_learnt(roots[0], settings.maxiter, tick)
    root = roots[0]
    if roots[1:] and separation(*(each.score.basis for each in roots)) > SAME_DIRECTION:
        root = min(roots, key=lambda each: (not each.converged, _life_error(rows, each.score)))
    return root._replace(iterations=sum(each.iterations for each in roots)), null.statistic


def refit_resampled(
    rows: WhitenedSample,
    basis: Array,
    link: Link,
    shape_sd: Array,
    maxiter: int,
    rng: np.random.Generator,
) -> tuple[Array, bool]:
    """Return how far one bootstrap sample rotates the basis, at the fit's penalties."""
    drawn = WhitenedSample(resample(rows.sample, rng), whitening=rows.whitening)
    table = IndexTable(LinkProblem(drawn).with_shapes(shape_sd), basis)
    root = solve(LinkScore(table, link), maxiter, BOOTSTRAP_TOLERANCE)
    return rotation_between(basis, root.score.basis), root.converged
