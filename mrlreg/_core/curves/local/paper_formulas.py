"""The paper's own estimators of the hazard and remaining life, with their derivatives."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, head_sums, sum_by, with_constant
from ...data.sample import Sample
from ...survival.risk_sets import RiskSets
from .functionals import discounted_tail_sums


def published_estimates(
    sample: Sample, offset: Array, times: Array, tau: float, time_width: float, trim: float
) -> dict[str, Array]:
    """Evaluate the formulas of the paper's supplement at one index value.

    ``offset`` is each row's index minus that value, in bandwidths. Derivatives in the
    index are per bandwidth, one column an axis. ``at_risk`` is the kernel weight left.
    """
    kernel = sample.weight * np.exp(-0.5 * np.einsum("ij,ij->i", offset, offset))
    moments = kernel[:, None] * with_constant(offset)
    at_risk = RiskSets(sample).totals(moments)
    events = sum_by(sample.event_level, moments[sample.event], len(at_risk))
    total = np.where(at_risk[:, :1] > max(trim, 1e-200), at_risk[:, :1], np.inf)
    # Column 0 holds the steps of the cumulative hazard, the others their derivatives.
    steps = events / total
    steps[:, 1:] -= steps[:, :1] * at_risk[:, 1:] / total
    cumulative = head_sums(steps)
    passed = np.searchsorted(sample.event_times, times, "right")
    gaps = (sample.event_times - times[:, None]) / time_width
    hazard = np.exp(-0.5 * gaps**2) @ steps / (time_width * np.sqrt(2 * np.pi))

    # Integrals from t to tau of exp(L(t) - L(s)), alone and times the derivative of L(s).
    edges = np.append(np.minimum(sample.event_times, tau), tau)
    integrand = with_constant(cumulative[:, 1:])
    later = discounted_tail_sums(np.diff(edges)[:, None] * integrand[1:], cumulative[1:, 0])
    next_survival = np.exp(-np.append(steps[:, 0], 0))[passed, None]
    integrals = (edges[passed] - times)[:, None] * integrand[passed] + next_survival * later[passed]
    life = integrals[:, :1]
    life_slope = cumulative[passed, 1:] * life - integrals[:, 1:]
    observed = sample.time >= times[:, None]
    if sample.entry is not None:
        observed &= sample.entry <= times[:, None]
    return {
        "cumhaz": cumulative[passed, 0],
        "hazard": hazard[:, 0],
        "mrl": life[:, 0],
        "cumhaz_dindex": cumulative[passed, 1:],
        "hazard_dindex": hazard[:, 1:],
        "mrl_dtime": hazard[:, 0] * life[:, 0] - 1,
        "mrl_dindex": life_slope,
        "mrl_dtime_dindex": hazard[:, 1:] * life + hazard[:, :1] * life_slope,
        "at_risk": observed @ kernel,
    }
