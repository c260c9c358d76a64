"""Writing over a file."""

import io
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


@pytest.fixture
def closed_folder(monkeypatch):
    """Stands for a folder in which no file can be made, which root would not notice."""

    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    return lambda: monkeypatch.setattr("mrlreg._files._replace", refuse)


@pytest.mark.parametrize("failing_write", [1, 2])
@pytest.mark.parametrize("grows", [True, False])
def test_a_failed_write_in_place_is_undone(
    cox_fit, closed_folder, grows, failing_write, tmp_path, monkeypatch
):
    path, writes = tmp_path / "fit.mrl", []
    cox_fit.save(path, remove_data=grows)
    old = path.read_bytes()

    def fail(descriptor):
        writes.append(descriptor)
        if len(writes) == failing_write:
            raise OSError(28, "No space left on device")

    closed_folder()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="No space"):
        cox_fit.save(path, remove_data=not grows)
    assert path.read_bytes() == old
    cox_fit.save(path, remove_data=not grows)
    cox_fit.save(file := io.BytesIO(), remove_data=not grows)
    assert path.read_bytes() == file.getvalue()


@pytest.mark.skipif(os.name != "posix" or os.geteuid(), reason="needs root")
def test_the_owner_and_the_group_survive(cox_fit, tmp_path):
    cox_fit.save(path := tmp_path / "fit.mrl")
    os.chown(path, 1234, 4321)
    cox_fit.save(path)
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 4321)


def test_any_damage_is_refused(cox_fit):
    cox_fit.save(file := io.BytesIO(), remove_data=True)
    whole = file.getvalue()
    # Of the first 11 bytes, pickle needs neither its version nor the frame's length to be right.
    places = [*range(11, 100), *range(100, len(whole), 499), *range(len(whole) - 40, len(whole))]
    flipped = (whole[:k] + bytes([whole[k] ^ 8]) + whole[k + 1 :] for k in places)
    for content in (*flipped, whole[:-1], whole[:5000] + bytes(512) + whole[5512:]):
        with pytest.raises(mrlreg.InputError, match="damaged"):
            mrlreg.load(io.BytesIO(content))
