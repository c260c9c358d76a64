"""Letting ``hasattr`` and ``inspect.getmembers`` pass an attribute that an object refuses."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from .exceptions import InputError


class RefusedAttributeError(InputError, AttributeError):
    """An attribute has no value for this object. The message says why."""


@contextmanager
def refusal_as_missing() -> Iterator[None]:
    """Turn a refusal to give an attribute into an error that also means that there is none."""
    try:
        yield
    except InputError as error:
        raise RefusedAttributeError(str(error)) from None
