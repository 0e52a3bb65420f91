"""What a handle can ask of a running cluster: any public method of `Cluster`. There is one for each connection."""

import contextlib
import functools
import inspect
import types
import typing
from collections.abc import Callable, Iterable
from typing import Any

import trio

from ejnode.errors import EmulatorError, InputError, quoted
from ejnode.protocol.program_values import pack_value, unpack_value
from ejnode.protocol.receipts import Message
from launcher.cluster.api import Cluster
from launcher.cluster.fault_verbs import WARN
from launcher.cluster.reconciler import Reconciler
from launcher.rpc.channel import Channel
from launcher.rpc.server import notify, serve
from launcher.rpc.signatures import remote

VERBS = [name for name, method in inspect.getmembers(Cluster, inspect.iscoroutinefunction) if not name.startswith("_")]
VERBS.remove("down")  # a handle sends a signal, which works also when the launcher hangs


class ControlService:
    def __init__(self, cluster: Cluster, reconciler: Reconciler, channel: Channel) -> None:
        self._cluster = cluster
        self._reconciler = reconciler
        self._channel = channel
        self._unconfirmed: tuple[int, Message] | None = None

    async def run(self) -> None:
        await serve(self._channel, self)
        with contextlib.suppress(InputError, EmulatorError):
            await self._reconciler.apply()  # finishes a fault whose command was interrupted
            if self._unconfirmed:  # the command ended before it had stored the message
                await self._reconciler.pool.at(self._unconfirmed[0]).messages.put_back(*self._unconfirmed)

    @remote
    async def call(self, verb: str, packed: bytes) -> Any:
        """`packed` has the arguments and the options. A message that it receives goes back unless `keep` follows."""
        if verb not in VERBS:
            raise InputError(f"a cluster has no method {quoted(verb)}: is it of another version of ejnet?")
        method = getattr(self._cluster, verb)
        bound = _bind(method, packed)
        if "progress" in bound.signature.parameters:
            bound.arguments["progress"] = lambda done, total: notify(self._channel, (done, total))
        WARN.set(functools.partial(notify, self._channel))
        result = await method(*bound.args, **bound.kwargs)
        if isinstance(result, Message):
            self._unconfirmed = self._reconciler.network.node(bound.arguments["node"]), result
        return pack_value(result, "the results") if verb in ("results", "history") else result

    @remote
    async def hold_tunnel(self, packed: bytes) -> None:
        """Opens a tunnel, tells the caller of it and of its warnings, and keeps it open until the caller leaves."""
        bound = _bind(self._cluster.tunnel, packed)
        WARN.set(functools.partial(notify, self._channel))
        async with self._cluster.tunnel(*bound.args, **bound.kwargs) as tunnel:
            notify(self._channel, tunnel)
            await trio.sleep_forever()

    @remote
    async def keep(self) -> None:
        self._unconfirmed = None


def _bind(method: Callable[..., Any], packed: bytes) -> inspect.BoundArguments:
    """Checks the call against the method's own signature."""
    try:
        arguments, options = unpack_value(packed)
        bound = inspect.signature(method).bind(*arguments, **options)
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot call {method.__name__}: {error}") from None
    hints = typing.get_type_hints(method)
    for name, value in bound.arguments.items():
        several = bound.signature.parameters[name].kind is inspect.Parameter.VAR_POSITIONAL
        if not all(_fits(one, hints[name]) for one in (value if several else [value])):
            raise InputError(f"cannot call {method.__name__} with {name} = {quoted(value)}: it is of the wrong type")
    return bound


def _fits(value: object, hint: Any) -> bool:
    kind, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    if kind in (types.UnionType, typing.Union):
        return any(_fits(value, part) for part in parts)
    if kind is Iterable:
        return isinstance(value, list) and all(_fits(item, parts[0]) for item in value)
    if kind is tuple:
        return isinstance(value, list) and len(value) == len(parts) and all(map(_fits, value, parts))
    return isinstance(value, int | float if kind is float else kind)
