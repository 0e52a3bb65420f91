"""Marks the methods that may be called remotely. Their annotations say how to decode what arrives."""

import functools
import typing
from collections.abc import Callable
from typing import Any, TypeVar

from msgspec.msgpack import Decoder

F = TypeVar("F", bound=Callable[..., Any])

_REMOTE: set[Callable[..., Any]] = set()


def remote(method: F) -> F:
    _REMOTE.add(method)
    return method


def remote_methods(service: object) -> dict[str, Callable[..., Any]]:
    members = vars(type(service)).items()
    return {name: getattr(service, name) for name, member in members if callable(member) and member in _REMOTE}


@functools.cache
def decoders(function: Callable[..., Any]) -> tuple[Decoder[Any], Decoder[Any]]:
    """For the arguments, which are all given and all by position, and for the result."""
    hints = typing.get_type_hints(function)
    result = hints.pop("return")
    return Decoder(tuple[*hints.values()]), Decoder(result)  # type: ignore[misc]
