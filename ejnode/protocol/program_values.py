"""Programs' own values as bytes: payloads, parameters, stored values and results.

Frames go through msgspec, which checks their types. These values have no fixed type to check, so they go through the
`msgpack` package, whose output any other language's library can read.
"""

import base64
import json
import math
from collections.abc import Mapping
from typing import Any

from ejnode.errors import InputError
from ejnode.protocol.limits import MIB

NO_PARAMS = b"\x80"
_MOST_KEPT = 16 * MIB
_DEEPEST = 512
_NESTED = dict, list, tuple


def pack_value(value: object, what: str) -> bytes:
    import msgpack

    try:
        return bytes(msgpack.packb(value))
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(
            f"cannot pack {what} ({error}): use only None, booleans, 64-bit numbers, text, bytes, lists and dicts"
        ) from None


def pack_kept_value(value: object, what: str) -> bytes:
    """For a result or a record. It is refused now if it could not be read again, or written as JSON."""
    try:
        packed = pack_value(value, what)
        level = [unpack_value(packed)] if len(packed) <= _MOST_KEPT else None
    except InputError:
        raise
    except Exception as error:  # from a method of the user's own kind of list or dict
        raise InputError(f"cannot pack {what} ({error!r}): use plain lists and dicts") from None
    if level is None:
        raise InputError(f"{what} takes {len(packed):,} bytes, and the limit is 16 MiB: keep less in it")
    for _ in range(_DEEPEST if len(packed) > _DEEPEST else 0):
        parts = ([*one, *one.values()] if isinstance(one, dict) else one for one in level if isinstance(one, _NESTED))
        if not (level := [inner for part in parts for inner in part]):
            break
    if level and len(packed) > _DEEPEST:
        raise InputError(f"{what} is nested over {_DEEPEST} deep: flatten it, as into a dict of parents")
    return packed


def unpack_value(data: bytes) -> Any:
    """A tuple comes back as a list, unless it is a key."""
    import msgpack

    try:
        return msgpack.unpackb(data, strict_map_key=False, object_pairs_hook=_to_dict)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the payload is not a packed value ({error or type(error).__name__}): use .text or .payload for a "
            "message that was sent as text or bytes"
        ) from None


def _to_dict(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    return {_hashable(key): value for key, value in pairs}


def _hashable(key: object) -> object:
    return tuple(map(_hashable, key)) if isinstance(key, list) else key


def pack_params(params: Mapping[str, Any] | None) -> bytes:
    if not isinstance(params, Mapping | None):
        raise InputError(f"params is a dict, like {{'fanout': 3}}, not {type(params).__name__}")
    return pack_value(dict(params), "params") if params else NO_PARAMS


def to_json(value: Any) -> Any:
    """Bytes become {"base64": ...}, keys text, and numbers that JSON lacks null."""
    if isinstance(value, dict):
        keys = [key if isinstance(key, str) else json.dumps(to_json(key)) for key in value]
        return dict(zip(keys, map(to_json, value.values()), strict=True))  # one frame a level, as deep values need
    if isinstance(value, list | tuple):
        return list(map(to_json, value))
    if isinstance(value, bytes):
        return {"base64": base64.b64encode(value).decode()}
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else repr(value)
