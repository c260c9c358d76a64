"""Programs written against a release keep working."""

import hashlib
import inspect
import json
from pathlib import Path

import mrlreg

FIXTURES = Path(__file__).parent / "fixtures"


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
        json.loads((FIXTURES / "public_api.json").read_text()),
        public_api(),
    )
    assert not released.keys() - current.keys()
    for name, parameters in released.items():
        positional = [p for p in parameters if not p.startswith("*")]
        assert current[name][: len(positional)] == positional, name
        assert set(parameters) <= set(current[name]), name
        assert all("=" in p for p in set(current[name]) - set(parameters)), name


def test_a_release_that_differs_has_a_version_of_its_own():
    """Add a line to releases.json for the new version. Never change a released one."""
    records = [
        json.loads((FIXTURES / name).read_text()) for name in ("public_api.json", "pins.json")
    ]
    digest = hashlib.sha256(json.dumps([mrlreg.FORMAT_VERSION, *records]).encode()).hexdigest()
    releases = json.loads((FIXTURES / "releases.json").read_text())
    assert list(releases.items())[-1] == (mrlreg.__version__, digest[:16])
