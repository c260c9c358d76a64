"""The page of a calculator: its words, its data, and its script and style."""

from __future__ import annotations

import base64
import hashlib
import html
import json
from importlib import resources
from string import Template
from typing import Any

import numpy as np

from ..._input.options import DEFAULT_TIME
from ...exceptions import InputError
from ..contract import FittedModel
from ..variables import Labels, variables_of
from .curves import LEVEL, constants, curves_of, packed_curves
from .form import Form
from .packing import Arrays

MOST_BYTES = 1_000_000
_SCRIPTS = "model.js", "chart.js", "page.js"
_TITLE = "Expected remaining life"


def _text(name: str) -> str:
    return (resources.files(__package__) / name).read_text("utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _rounded_down(time: float) -> float:
    step = 10.0 ** (np.floor(np.log10(time or 1)) - 3)
    return float(f"{np.floor(time / step + 1e-9) * step:.4g}")


def _times(fit: FittedModel, tau: Any, window: Any) -> dict[str, Any]:
    """Return the times survived that a page takes, and how it finds the horizon of each."""
    scale, counts = fit._follow_up, fit._dataset.sample_summary
    if fit.landmarks and tau is not None:
        raise InputError("A landmark model looks a set time ahead. Pass window= in place of tau=.")
    start, horizon = fit._report_span(DEFAULT_TIME, tau, window)
    moving = scale.window(window, tau)
    latest = horizon
    if moving is not None:
        latest = _rounded_down(max(scale.end - moving.length * (not moving.may_pass_end), 0))
    return {
        "first": scale.start if fit.landmarks else 0,
        "last": scale.late if fit.landmarks else latest,
        "start": start,
        "horizon": horizon if moving is None else None,
        "window": moving and moving.length,
        "end": scale.end,
        "restarts": bool(fit.landmarks),
        "stratumEnds": [min(end, scale.end) for end in counts.stratum_ends],
        "gaps": counts.gaps,
    }


def _about(fit: FittedModel, times: dict[str, Any], unit: str) -> list[tuple[str, str]]:
    """Return what a reader must know, under headings."""
    dataset, who = fit._dataset, "rows of follow-up" if fit._dataset.n_continued else "subjects"
    if times["window"] is None:
        limit = f"up to {times['horizon']:,.6g} {unit} after the start of follow-up"
    else:
        limit = f"for the next {times['window']:,.6g} {unit} after the time already survived"
    when = "at the time already survived" if fit.landmarks else "at the start of follow-up"
    left = "no event of any cause" if dataset.causes else "no event"
    return [
        ("Values", f"Enter each value as it was {when}. The form opens with example values."),
        (
            "Horizon",
            f"Time is counted only {limit}. The result is the average time with {left} within that "
            "horizon, and so is not a whole life expectancy.",
        ),
        (
            "Interval",
            f"The {LEVEL:.0%} confidence interval is for the average of many with these values. It "
            "shows how sure the data make that average, if the model is right. One individual's "
            "time may lie far outside it.",
        ),
        (
            "Sample",
            f"The model was fitted to {fit.nobs:,} {who} with {fit.n_events:,} events, followed "
            f"for up to {_rounded_down(fit.tau):,g} {unit}. It holds for others who are like them.",
        ),
        ("Model", dataset.shown_formula),
        ("Privacy", "This page holds no subject's record, and sends nothing anywhere."),
    ]


def _refuse_unservable(fit: Any) -> None:
    causes = fit._dataset.causes
    if causes is not None and causes.others_censored:
        raise InputError(
            "One cause's fit takes the others for censoring, so its remaining life is nobody's. "
            "Save the calculator of the whole CompetingMRL result."
        )
    if not fit.converged:
        raise InputError("This fit did not converge, so its answers are not fit to hand on.")
    if fit.cov_type == "none" and fit._has_inference:
        raise InputError("A calculator shows intervals, and this fit has cov_type='none'.")
    variables_of(fit, "calculator")
    for each in getattr(fit, "_fits", [fit]):
        curves_of(each)


def calculator_page(
    fit: FittedModel, title: Any, labels: Any, unit: Any, tau: Any, window: Any
) -> bytes:
    """Return the whole file. All that it holds comes from the fit without its rows."""
    _refuse_unservable(fit)
    shared: Any = fit._without_rows()
    form, arrays, times = Form(shared), Arrays(), _times(shared, tau, window)
    causes = list(getattr(shared, "causes", []))
    texts = Labels(labels, {own.name: own.levels for own in form.variables.values()}, causes)
    if unit is None:
        unit = fit._dataset.unit or "time units"
    fits, between = getattr(shared, "_fits", [shared]), shared._fitted.get("between")
    model = {
        "unit": str(unit),
        "causes": [texts(own, own if isinstance(own, str) else f"cause {own}") for own in causes],
        "times": times,
        "constants": constants(),
        "form": form.packed(texts, fit._dataset.coding.frame, arrays),
        "curves": packed_curves(fits, between, arrays),
        "arrays": arrays.packed(),
    }
    script, style = "\n".join(map(_text, _SCRIPTS)), _text("page.css")
    about = (map(html.escape, pair) for pair in _about(shared, times, str(unit)))
    data = json.dumps(model, separators=(",", ":"), allow_nan=False, default=np.generic.item)
    page = Template(_text("page.html")).substitute(
        title=html.escape(_TITLE if title is None else str(title)),
        about="\n".join(f"<dt>{heading}</dt><dd>{text}</dd>" for heading, text in about),
        # No text of the user's can then close the element that holds it.
        model=data.replace("<", "\\u003c"),
        policy=f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}",
        script=script,
        style=style,
    )
    if len(content := page.encode()) >= MOST_BYTES:
        raise InputError(
            f"This calculator would take {len(content) / 1e6:.1f} MB, and the limit is 1 MB. Each "
            "stratum and cause has a curve of its own, so merge some, or use fewer terms."
        )
    return content
