"""Letting ``hasattr`` and ``inspect.getmembers`` pass an attribute that an object refuses."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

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


def refuse_attribute(owner: object, name: str, reasons: Mapping[str, str]) -> Any:
    """Serve as ``__getattr__``. Each key of ``reasons`` lists names that ``owner`` lacks."""
    for names, reason in reasons.items():
        if name in names.split():
            raise RefusedAttributeError(f"There is no {name} here. {reason}")
    return object.__getattribute__(owner, name)
