"""Programs written against a release, and the manual's examples, keep working."""

import inspect
import json
import re
from pathlib import Path

import pytest

import mrlreg

HERE = Path(__file__).parent
PAGES = [
    path
    for path in sorted((HERE.parent / "docs").glob("*.md"))
    if "```python" in path.read_text("utf-8")
]


def describe(member):
    if not (inspect.isfunction(member) or inspect.ismethod(member)):
        return []
    parameters = inspect.signature(member).parameters.values()
    return [
        ("*" if p.kind is p.KEYWORD_ONLY else "")
        + p.name
        + ("" if p.default is p.empty else f"={getattr(p.default, '__name__', p.default)!r}")
        for p in parameters
        if p.name != "self" and p.kind is not p.VAR_KEYWORD
    ]


def public_api():
    """Map each public name to its parameters; a star marks keyword-only ones."""
    api = {}
    parts = ("datasets", "exceptions", "plots", "reference", "simulation", "sklearn")
    for module in (mrlreg, *(getattr(mrlreg, part) for part in parts)):
        for name in module.__all__:
            member, path = getattr(module, name), f"{module.__name__}.{name}"
            api[path] = describe(member)
            if not inspect.isclass(member):
                continue
            for owner in (base for base in member.__mro__ if base.__module__.startswith("mrlreg")):
                own = [attribute for attribute in vars(owner) if not attribute.startswith("_")]
                api |= {
                    f"{path}.{attribute}": describe(getattr(member, attribute, None))
                    for attribute in own
                }
            if name in (
                "MRLRegression",
                "LandmarkMRL",
                "CompetingMRL",
                "LifeTable",
                "RestrictedMRL",
                "ProportionalMRL",
                "AdditiveMRL",
                "Design",
                "MRLRegressor",
            ):
                api[path] = describe(member.__init__)
    return api


def test_released_names_and_arguments_are_still_there():
    released, current = (
        json.loads((HERE / "fixtures" / "public_api.json").read_text()),
        public_api(),
    )
    assert not released.keys() - current.keys()
    for name, parameters in released.items():
        positional = [p for p in parameters if not p.startswith("*")]
        assert current[name][: len(positional)] == positional, name
        assert set(parameters) <= set(current[name]), name
        assert all("=" in p for p in set(current[name]) - set(parameters)), name


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_the_manuals_examples_run(page):
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)), names)
    fits = [*names.get("fits", ()), *names.values()]
    converged = [fit.converged for fit in fits if isinstance(fit, mrlreg.MRLResultsWrapper)]
    assert converged and all(converged)
