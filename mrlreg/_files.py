"""Writing and reading files, whatever they hold.

Models and results call this module, and ``_storage`` registers with it how each is reduced
to a state. That keeps them free of the format, which knows them all.
"""

from __future__ import annotations

import os
import pickle
import secrets
import shutil
from collections.abc import Mapping
from contextlib import suppress
from contextvars import ContextVar
from functools import singledispatch
from pathlib import Path
from typing import IO, Any

from .exceptions import InputError

File = str | os.PathLike[str] | IO[bytes]

# The objects that the caller of ``read`` gave in place of a formula's saved ones.
replacements: ContextVar[Mapping[str, Any] | None] = ContextVar("replacements", default=None)
# Every file starts with the name of the function that opens it.
_SIGNATURE, _HEADER_BYTES = b"mrlreg._storage", 64


@singledispatch
def reduce(saved: object) -> tuple[Any, ...]:
    """Return the call that pickle stores for a model or a result."""
    raise TypeError(f"A {type(saved).__name__} cannot be saved.")


def write(saved: object, fname: File) -> None:
    """Pickle to an open file, or to a path."""
    write_bytes(pickle.dumps(saved, protocol=4), fname)


def write_bytes(content: bytes, fname: File) -> None:
    """Write to an open file, or replace the file at a path in one step."""
    if not isinstance(fname, str | os.PathLike):
        fname.write(content)
        return
    path = Path(fname)
    if path.exists() and not path.is_file():
        # A pipe or a device has no old content to keep.
        path.write_bytes(content)
        return
    try:
        _replace(path.resolve(), content)
    except PermissionError:
        # The folder is closed, or a new file could not have the old one's owner and group.
        if not path.exists():
            raise
        _overwrite(path, content)


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_name(f".mrlreg-{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as file:
            if path.exists():
                # Fails if the old file is read-only, which a rename would not respect.
                path.open("ab").close()
                old, new = path.stat(), draft.stat()
                if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
                    os.chown(draft, old.st_uid, old.st_gid)
                shutil.copymode(path, draft)
            _write_through(file, content)
        draft.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def _write_through(file: IO[bytes], content: bytes) -> None:
    file.write(content)
    file.flush()
    os.fsync(file.fileno())


def _overwrite(path: Path, content: bytes) -> None:
    """Write in place, and put the old content back if that fails."""
    old = path.read_bytes()
    # Opening a read-only file fails here, before there is anything to undo.
    file = path.open("r+b")
    try:
        with file:
            # The tail goes first, so that a full disk shows before an old byte has changed.
            file.seek(len(old))
            _write_through(file, content[len(old) :])
            file.seek(0)
            _write_through(file, content[: len(old)])
            file.truncate(len(content))
    except BaseException:
        with path.open("r+b") as file:
            file.truncate(len(old))
            file.write(old)
        raise


def read(fname: File, kinds: tuple[type, ...], context: Mapping[str, Any] | None) -> Any:
    """Open a file that ``write`` made, and refuse any other."""
    content = Path(fname).read_bytes() if isinstance(fname, str | os.PathLike) else fname.read()
    name = fname if isinstance(fname, str | os.PathLike) else getattr(fname, "name", "The file")
    refusal = InputError(f"{name} is not a saved mrlreg result, or it is damaged.")
    if _SIGNATURE not in content[:_HEADER_BYTES]:
        raise refusal
    token = replacements.set(context)
    try:
        saved = pickle.loads(content)
    except InputError:
        raise
    except Exception as error:
        # Damage outside the checksum, or to a file from before there was one, can raise anything.
        raise refusal from error
    finally:
        replacements.reset(token)
    if not isinstance(saved, kinds):
        raise refusal
    return saved
