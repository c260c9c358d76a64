"""Choosing the dimension, and the size of the tests."""

from functools import partial

import numpy as np

from mrlreg import MRLRegression, simulation

from .._pages import table


def _chosen(design, data):
    return (
        MRLRegression.from_formula(design.formula, data).select_dimension(progress=False).n_indices
    )


def dimension(plan):
    cases = [("study3", 500), ("study3", 2000)]
    cases += [
        (name, 500)
        for name in ("study1", "study2", "cox", "crossing", "u_shaped", "skewed", "binary")
    ]
    rows = []
    for name, n in cases:
        design = simulation.get_design(name)
        chosen = plan.replicate(
            partial(_chosen, design), design, 200 if (name, n) == ("study3", 500) else 100, n=n
        )
        shares = {f"chose {d}": f"{np.mean(chosen == d):.3f}" for d in (1, 2, 3)}
        rows.append(
            {"design": f"`{name}`", "n": n, "replicates": len(chosen), "true d": design.n_indices}
            | shares
        )
    return {"dimension": table(rows)}


def _with_noise(data):
    """Add covariates that have no effect, drawn from the sample's own seed."""
    rng = np.random.default_rng(data["x1"].to_numpy().view(np.uint64)[:2])
    return data.assign(
        noise=rng.standard_normal(len(data)), site=rng.choice(list("abcd"), len(data))
    )


def _term_pvalue(formula, term, options, data):
    fit = MRLRegression.from_formula(formula, _with_noise(data), **options).fit(progress=False)
    return fit.test_terms()["pvalue"][term]


def _no_effect_pvalue(formula, data):
    return MRLRegression.from_formula(formula, _with_noise(data))._no_effect_pvalue


def _dependence_pvalue(design, data):
    return (
        simulation.fit_sample(design, data, cov_type="none")
        .test_dependence("noise", _with_noise(data))["pvalue"]
        .item()
    )


def test_sizes(plan):
    design = simulation.get_design
    cases = [
        ("x6", "study1", partial(_term_pvalue, design(1).formula, "x6", {})),
        (
            "x6 as the reference",
            "study1",
            partial(_term_pvalue, design(1).formula, "x6", {"reference": "x6"}),
        ),
        (
            "x5 as the reference",
            "cox",
            partial(_term_pvalue, design("cox").formula, "x5", {"reference": "x5"}),
        ),
        (
            "x5, which drives censoring",
            "dependent_censoring",
            partial(_term_pvalue, design("cox").formula, "x5", {}),
        ),
        ("x5", "crossing", partial(_term_pvalue, design("cox").formula, "x5", {})),
        (
            "a factor with four levels",
            "cox",
            partial(_term_pvalue, design("cox").formula + " + site", "site", {}),
        ),
        (
            "an added covariate, d = 2",
            "study3",
            partial(_term_pvalue, design(3).formula + " + noise", "noise", {"n_indices": 2}),
        ),
        (
            "an added covariate, d = p = 2",
            "cox",
            partial(_term_pvalue, "Surv(time, event) ~ x1 + noise", "noise", {"n_indices": 2}),
        ),
        (
            "no effect at all, in the summary",
            "cox",
            partial(_no_effect_pvalue, "Surv(time, event) ~ x5 + noise + site"),
        ),
        ("`test_dependence`", "cox", partial(_dependence_pvalue, design("cox"))),
    ]
    rows = [
        {
            "true null hypothesis": label,
            "design": f"`{name}`",
            "rejected at 5%": f"{np.mean(~(plan.replicate(task, name, 500) >= 0.05)):.3f}",
        }
        for label, name, task in cases
    ]
    return {"tests": table(rows)}
