"""Writing over a file."""

import os
import stat

import pytest
from numpy.testing import assert_allclose

import mrlreg

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links and modes")


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file(cox_fit, two_index_fit, failure, tmp_path, monkeypatch):
    def fail(descriptor):
        raise failure

    path = tmp_path / "fit.mrl"
    cox_fit.save(path)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        two_index_fit.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert_allclose(mrlreg.load(path).params, cox_fit.params)


def test_an_error_names_the_path_that_was_given(cox_fit, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"fit\.mrl"):
        cox_fit.save(tmp_path / "absent" / "fit.mrl")


@posix_only
def test_a_link_and_a_private_mode_survive(cox_fit, tmp_path):
    target, link = tmp_path / "fit.mrl", tmp_path / "latest.mrl"
    target.touch(0o600)
    link.symlink_to(target)
    cox_fit.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
    assert_allclose(mrlreg.load(target).params, cox_fit.params)
