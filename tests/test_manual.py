"""The manual keeps up with the package, and its check for stale numbers can fail."""

import inspect
import pkgutil
import re
import runpy
from pathlib import Path

import pytest

import mrlreg

ROOT = Path(__file__).parent.parent
if not (ROOT / "docs").exists():
    pytest.skip("The tests run outside the checkout.", allow_module_level=True)
STALE = runpy.run_path(str(ROOT / "docs" / "outputs" / "stale.py"))
STORED = [("text", "gain 126.91, n 929, explained 0.354")]


@pytest.mark.parametrize(
    ("fresh", "stale"),
    [
        ([("text", "gain   126.92,   n 929, explained 0.354")], False),
        ([("text", "gain 127.31, n 929, explained 0.354")], True),
        ([("text", "gain -126.91, n 929, explained 0.354")], True),
        ([("text", "gain 126.91, n 928, explained 0.354")], True),
        ([("text", "gain nan, n 929, explained 0.354")], True),
        ([*STORED, ("plot.png", "")], True),
        ([], True),
    ],
)
def test_a_stored_output_is_stale_if_a_number_or_a_kind_changes(fresh, stale):
    assert bool(STALE["stale_output"](fresh, STORED)) == stale


def test_a_quoted_number_must_round_from_an_output():
    text = "**1.** It adds **127** or **−126.9**, not **126**, **1,929** or **36%**, but **35%**."
    assert STALE["stale_quotes"](text, STORED) == ["126", "1,929", "36%"]


def test_the_api_reference_has_each_public_name_once():
    pages = "".join(path.read_text("utf-8") for path in (ROOT / "docs" / "api").glob("*.md"))
    listed = re.findall(r"^::: mrlreg\.(\S+)", pages, re.MULTILINE)
    names = {name for name in mrlreg.__all__ if not name.isupper()} - set(mrlreg.exceptions.__all__)
    assert sorted(listed) == sorted([*names, "sklearn.MRLRegressor"])


def test_every_data_file_of_the_benchmarks_is_explained_on_a_page():
    pages = "".join(path.read_text("utf-8") for path in (ROOT / "docs").rglob("*.md"))
    files = list((ROOT / "docs").glob("*/tables/*.csv"))
    assert files and not [path for path in files if f"tables/{path.name})" not in pages]


def test_every_name_that_a_benchmark_replaces_exists():
    pytest.importorskip("resource", reason="The timings need Unix.")
    from benchmarks import performance
    from benchmarks.validation import corrections

    paths = [corrections.path_of(key) for changes in corrections.OFF.values() for key in changes]
    patches = re.findall(r"patch\.\w+\((\w+), (.*)\)", inspect.getsource(performance))
    for module, arguments in patches:
        names = re.findall(r'([A-Z_]+)["=]', arguments)
        paths += [f"{getattr(performance, module).__name__}.{name}" for name in names]
    assert patches and all(pkgutil.resolve_name(path) is not None for path in paths)


def test_the_citation_and_the_upgrade_page_name_this_version():
    assert f"\nversion: {mrlreg.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f" to {mrlreg.__version__}\n" in (ROOT / "docs" / "upgrading.md").read_text("utf-8")
