"""Newton's method for the index and the link together, with the penalties held."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import TINY, joint_directions
from ..index.solver import TOLERANCE, Tick
from .score import LinkScore
from .table import IndexTable

# Far from a maximum the observed information may be negative. Steps use this much of the expected.
_LEAST_CURVATURE = 0.25
# The longest step over which U is near linear: in radians, and in SDs of the log hazard.
_MAX_ROTATION, _MAX_STEP = 0.3, 1.0
# A table's log likelihood is a little rough, so a step is halved only if it loses more than this.
_ROUGHNESS, _MOST_HALVINGS = 0.5, 10
# Steps shrink once one has overshot by half, and regrow more slowly, so that a cycle dies out.
_OVERSHOOT, _SHRINK, _REGROW = 0.5, 0.6, 1.3


class LinkRoot(NamedTuple):
    """Where the solver stopped; ``distance`` is that to the root, in squared SEs."""

    score: LinkScore
    distance: float
    iterations: int
    converged: bool


def solve(
    score: LinkScore, maxiter: int, tolerance: float = TOLERANCE, tick: Tick = lambda: None
) -> LinkRoot:
    """Step from ``score`` until U and the link's own score are within ``tolerance`` of zero."""
    pace, move, promised = 1.0, np.zeros(len(score.basis)), 0.0
    for iteration in range(maxiter + 1):
        tick()
        ratios, directions = joint_directions(score.observed_information, score.information)
        value, link_step = score.value @ directions, score.link_step
        distance = value @ value + link_step @ score.link_information @ link_step
        distance = float(distance / score.link.design_effect)
        if distance < tolerance or iteration == maxiter:
            break
        overshot = move @ score.complement @ score.value < -_OVERSHOOT * promised
        pace = pace * _SHRINK if overshot else min(pace * _REGROW, 1)
        rotation = directions @ (value / np.maximum(ratios, _LEAST_CURVATURE))
        move, promised = score.complement @ rotation, rotation @ score.value
        length = min(
            pace,
            _MAX_ROTATION / max(float(np.linalg.norm(rotation)), TINY),
            _MAX_STEP / np.sqrt(distance / score.problem.sample.n_events),
        )
        link_step = link_step + score.link_response(rotation)
        problem, basis, link = score.problem, score.basis, score.link
        level, pull = score.log_likelihood - _ROUGHNESS, rotation @ score.prior_pull
        for _ in range(_MOST_HALVINGS):
            del score  # Its sparse matrix is as large as the data.
            moved = basis + length * move[:, None]
            table = IndexTable(problem, moved / np.linalg.norm(moved))
            score = LinkScore(table, link.moved(length * link_step))
            if score.log_likelihood - length * pull > level:
                break
            length /= 2
    return LinkRoot(score, distance, iteration, distance < tolerance)
