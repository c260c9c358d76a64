"""Calculators in a real browser. Without one these are skipped, unless REQUIRE_BROWSER is set."""

import os
import shutil
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mrlreg

from ..results.test_every_question import DATA, FLEXIBLE, TERMS, fit, model_of

BROWSERS = "chromium", "chromium-browser", "google-chrome"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
LIMITS = ["mean", "mean_ci_lower", "mean_ci_upper"]


@pytest.fixture(scope="module")
def tab():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if not os.environ.get("REQUIRE_BROWSER"):
        pytest.importorskip("playwright")
        if path is None:
            pytest.skip("There is no Chromium on the path.")
    from playwright.sync_api import sync_playwright

    assert path, "REQUIRE_BROWSER is set, but there is no Chromium on the path."
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET).new_page(offline=True)


@pytest.fixture
def opened(tab, tmp_path):
    """Opens a fit's calculator. The test fails on any error of its script, or any request."""
    faults = []

    def note(event):
        faults.append(event)

    def open_page(result, **options):
        result.save_calculator(path := tmp_path / "page.html", **options)
        tab.goto(path.as_uri())
        return tab

    for kind in ("pageerror", "console", "requestfailed", "dialog"):
        tab.on(kind, note)
    yield open_page
    for kind in ("pageerror", "console", "requestfailed", "dialog"):
        tab.remove_listener(kind, note)
    assert not faults


def enter(page, values, survived, name="A"):
    """Fill in the fields by their labels, and return the result's numbers in rows of three."""
    numbers = page.evaluate(
        """([values, set]) => {
          for (const label of document.querySelectorAll(".name label")) {
            const input = document.getElementById(set + label.htmlFor.slice(1));
            const text = values[label.textContent.startsWith("Time") ? "" : label.textContent];
            const option = [...(input.options ?? [])].find((x) => x.text === text);
            input.value = input.options ? option.value : text;
          }
          document.getElementById("form").dispatchEvent(new Event("input"));
          return [...document.querySelectorAll(`#result-${set} data`)].map((x) => Number(x.value));
        }""",
        [{str(k): str(own) for k, own in values.items()} | {"": str(survived)}, name],
    )
    return np.reshape(numbers, (-1, 3))


def expected(result, subject, survived, horizon):
    rows = []
    for cause in (None, *getattr(result, "causes", ())):
        chance = {"which": "survival" if cause is None else "incidence", "given": survived}
        with warnings.catch_warnings(action="ignore", category=mrlreg.MRLWarning):
            life = result.get_prediction(subject, survived, tau=horizon, cause=cause)
            reached = result.get_prediction(subject, horizon, cause=cause, **chance)
        rows += [own.summary_frame()[LIMITS].to_numpy()[0] for own in (life, reached)]
    return np.array(rows)


TRANSFORMS = "np.log(age) * sex + I(dose == 7) + I(age > 60.5) + bs(dose, df=4) + I(dose / age**2)"
COARSE = DATA.assign(time=100 * np.ceil(DATA["time"] / 100), weight=1 + DATA["dose"] % 3)
SERVED = {
    **{
        name: lambda name=name: model_of(name)
        for name in (
            *("default", "strata", "ridge", "flexible", "landmarks", "causes", "shared causes"),
            *("terms with causes in strata", "terms with landmarks"),
        )
    },
    "terms": lambda: fit(FLEXIBLE),
    "transforms": lambda: fit(TRANSFORMS, engine="patsy"),
    "ties and weights": lambda: fit(data=COARSE, sample_weights="weight"),
    "strata of covariates": lambda: fit("age + age:sex + dose + strata(sex, dose > 9)"),
}


@pytest.mark.parametrize("name", SERVED)
def test_numbers_and_limits_are_those_of_get_prediction(opened, name):
    with warnings.catch_warnings(action="ignore", category=mrlreg.MRLWarning):
        result = SERVED[name]()
    page = opened(result, window=400)
    subjects = DATA.loc[:3, ["age", "dose", "sex", "ward"]].to_dict("records")
    subjects += [subjects[0] | own for own in ({"age": 60.5, "dose": 7}, {"age": 84, "dose": 9.01})]
    for subject, survived in zip(subjects, (0, 100, 37.5, 0, 60, 90), strict=True):
        found, true = (
            enter(page, subject, survived),
            expected(result, subject, survived, survived + 400),
        )
        scale = np.resize([400, 1], len(true))[:, None]
        # A tenth of the 0.5% that is promised.
        assert_allclose(found / scale, true / scale, atol=5e-4, err_msg=str(subject))


def test_one_horizon_and_a_second_set(opened):
    result, subject = model_of("default"), {"age": 55, "dose": 3, "sex": "male"}
    page, horizon = opened(result, unit="days"), result.summary_frame("time").attrs["tau"]
    first = enter(page, subject, 0)
    page.get_by_label("Compare with a second set").check()
    assert page.locator("#result-B dl").inner_text() == page.locator("#result-A dl").inner_text()
    assert_allclose(enter(page, subject, 300, "B"), expected(result, subject, 300, horizon), 2e-3)
    assert_allclose(first, expected(result, subject, 0, horizon), 2e-3, 1e-4)
    assert page.locator("#chart .curve").count() == 2
    assert f"{first[0, 0]:.0f} days" in page.locator("#result-A .life").inner_text()
    about = page.locator("#about").inner_text()
    assert f"{horizon:,g} days" in about and "200 subjects" in about and "average" in about


def test_bad_entries_are_named_and_get_no_number(opened):
    page = opened(fit("age + np.log(age - 30) + dose + sex"), tau=500)
    subject = {"age": 55, "dose": 3, "sex": "male"}
    faults = {
        "blank": ({"age": " "}, 0),
        "not a number": ({"age": "0x37"}, 0),
        "no commas": ({"age": "55,5"}, 0),
        "never negative": ({"dose": -1}, 0),
        "too far outside": ({"age": 550}, 0),
        "not defined": ({"age": 29}, 0),
        "cannot be negative": ({}, -1),
        "no answer for this time": ({}, 500),
    }
    for reason, (changed, survived) in faults.items():
        assert not len(enter(page, subject | changed, survived))
        assert reason in page.locator('[aria-invalid="true"] + .error').inner_text()
        assert page.locator("#figure").is_hidden()
    assert len(enter(page, subject | {"age": 85}, 0))
    assert "Outside the range of the data: age" in page.locator("#result-A").inner_text()
    assert len(enter(page, subject, 0)) and not page.locator("#result-A .message").count()


def test_text_stays_text(opened):
    text = "</script><!-- <img src=x onerror=alert(1)> $title & 'é'"
    result = fit(f"{TERMS}", data=DATA.replace({"sex": {"male": "<b>m</b>"}}))
    page = opened(result, title=text, unit=text, labels={"age": text, ("sex", "female"): text})
    assert page.title() == page.locator("h1").inner_text() == text
    assert page.locator("#label-0").inner_text() == text
    assert sorted(page.locator("#A-2 option").all_inner_texts()) == sorted([text, "<b>m</b>"])
    assert not page.locator("img, b").count() and page.locator("#result-A data").count() == 6


def test_it_works_by_keyboard_and_fits_a_phone(opened):
    page, result = opened(result := model_of("default"), tau=500), result
    page.set_viewport_size({"width": 320, "height": 640})
    for keys in ("Tab 7 0", "Tab 5", "Tab m", "Tab 1 0 Enter", "Tab Space"):
        for key in keys.split():
            page.keyboard.press(key)
    shown = float(page.locator("#result-B data").first.get_attribute("value"))
    true = expected(result, {"age": 70, "dose": 5, "sex": "male"}, 10, 500)
    assert shown == pytest.approx(true[0, 0], abs=0.5)
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
