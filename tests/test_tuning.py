"""Which tuning constants saved files depend on."""

import ast
import inspect
import re

import pytest

import mrlreg
from mrlreg._core import tuning

from .fixtures.make import answers
from .storage.test_formats import SAVED

VALUES = {name: value for name, value in vars(tuning).items() if name.isupper()}


def test_no_constant_is_defined_twice():
    nodes = ast.walk(ast.parse(inspect.getsource(tuning)))
    names = [x.id for x in nodes if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)]
    assert sorted(names) == sorted(VALUES)


def version(path):
    return int(path.parent.name.removeprefix("format"))


@pytest.mark.slow
def test_the_constants_that_saved_files_read_are_those_so_marked(monkeypatch):
    read = set()

    def noted(name):
        read.add(name)
        return VALUES[name]

    source = inspect.getsource(tuning)
    for name in VALUES:
        monkeypatch.delattr(tuning, name)
    monkeypatch.setattr(tuning, "__getattr__", noted, raising=False)
    # The newest file of each kind reads all that older ones do, but for the local curves of 2.
    newest = {path.stem: path for path in sorted(SAVED, key=version)}.values()
    for path in {*newest, *(path for path in SAVED if version(path) == 2)}:
        answers(mrlreg.load(path))
    marked = source.partition("# ===== Saved files depend on")[2]
    assert read == VALUES.keys() & set(re.findall(r"\w+", re.sub("#.*", "", marked)))
