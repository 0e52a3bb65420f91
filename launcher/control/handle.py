"""A cluster in the background, as the command line, the live map and notebooks hold it.

Its methods are `Cluster`'s, which alone declares their arguments. That class is imported only for type checkers and
for `help`, so a command need not wait for Trio. Each call has a connection of its own: many threads may call at
once, and one that is interrupted is cancelled at the cluster.
"""

import contextlib
import functools
import inspect
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Self, TypeVar, cast

import msgspec

from ejnode.console import warn
from ejnode.errors import InputError
from ejnode.maths.network import Network
from ejnode.maths.trees import make_trees
from ejnode.protocol.program_values import pack_params, pack_value, unpack_value
from ejnode.protocol.receipts import Message, Receipt
from launcher.control import client, state_folder
from launcher.control.spawn import LaunchRequest, spawn
from launcher.control.tunnel import hold_tunnel
from launcher.rpc.blocking import BlockingClient
from launcher.rpc.return_types import BroadcastReport, CapturedFrame, InboxReport, LogLine, PingReport, Tunnel

if TYPE_CHECKING:
    from ejnode.programs.user_code import App, Routers
    from launcher.cluster.api import Cluster
    from launcher.cluster.tunnels import Server
else:

    class _Names:
        def __getattr__(self, name: str) -> str:
            return name

    Cluster = _Names()

P = ParamSpec("P")
R = TypeVar("R")


def _verb(
    method: Callable[Concatenate["Cluster", P], Awaitable[R]], result: type[R] | None = None
) -> Callable[Concatenate["Handle", P], R]:
    """`result` is the type to rebuild, where plain lists and dicts will not do."""
    return cast(Callable[Concatenate["Handle", P], R], _Verb(str(method), result))


class _Verb:
    def __init__(self, name: str, result: Any, handle: "Handle | None" = None) -> None:
        self.__name__, self._result, self._handle = name, result, handle

    def __get__(self, handle: "Handle | None", _: type) -> "_Verb":
        return _Verb(self.__name__, self._result, handle)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        assert self._handle is not None
        with self._handle._calling(self.__name__, self._result, arguments, options) as result:
            return result

    @property
    def __doc__(self) -> str | None:  # type: ignore[override]
        return inspect.getdoc(self._method())

    @property
    def __signature__(self) -> inspect.Signature:
        signature = inspect.signature(self._method())
        return signature.replace(parameters=list(signature.parameters.values())[1:])

    def _method(self) -> Any:
        from launcher.cluster import api

        return getattr(api.Cluster, self.__name__)


class Handle:
    """A running network. Get one from `up` or `connect`. A `with` block stops a cluster that `up` started."""

    send = _verb(Cluster.send, Receipt)
    receive = _verb(Cluster.receive, Message)
    inbox = _verb(Cluster.inbox, InboxReport)
    broadcast = _verb(Cluster.broadcast, BroadcastReport)
    pingall = _verb(Cluster.pingall, PingReport)
    kill = _verb(Cluster.kill)
    freeze = _verb(Cluster.freeze)
    corrupt = _verb(Cluster.corrupt)
    tap = _verb(Cluster.tap)
    revive = _verb(Cluster.revive)
    cut = _verb(Cluster.cut)
    partition = _verb(Cluster.partition)
    shape = _verb(Cluster.shape)
    heal = _verb(Cluster.heal)
    captured = _verb(Cluster.captured, list[CapturedFrame])
    status = _verb(Cluster.status)
    load = _verb(Cluster.load)
    endpoints = _verb(Cluster.endpoints, dict[str, tuple[str, int]])
    logs = _verb(Cluster.logs, list[LogLine])
    start = _verb(Cluster.start)
    results = _verb(Cluster.results)
    history = _verb(Cluster.history)

    def __init__(self, name: str, owned: bool = False) -> None:
        self.name = name
        self._record = client.record(name)
        self._owned = owned
        self.alpha = self._record.alpha

    def __repr__(self) -> str:
        return f"<cluster {self.name}: {self.alpha}, {'up' if self.is_up() else 'down'}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._owned:
            self.down()

    @functools.cached_property
    def nodes(self) -> tuple[str, ...]:
        return Network(self.alpha).addresses

    def neighbours(self, node: str | int) -> list[str]:
        network = Network(self.alpha)
        return list(map(network.address, network.neighbours(network.node(node))))

    def receiving(self, node: str | int, *, timeout: float | None = None) -> contextlib.AbstractContextManager[Message]:
        """As `receive`, but the message goes back to the inbox if the block raises."""
        return self._calling("receive", Message, (node,), {"timeout": timeout})

    def tunnel(
        self,
        source: str | int,
        destination: str | int,
        to: "Server",
        *,
        mode: str | None = None,
        port: int | None = None,
    ) -> contextlib.AbstractContextManager[Tunnel]:
        """As `Cluster.tunnel`, for a `with` block. It also ends with this process."""
        return self._tunnel((source, destination, to), {"mode": mode, "port": port}, warn)

    def down(self) -> None:
        """Stops the cluster, and leaves nothing behind."""
        if self.is_up():
            client.stop(self.name)

    def is_up(self) -> bool:
        """Whether this very cluster still runs: a later one of the same name is another."""
        return self.name in state_folder.list_clusters()[0] and state_folder.read(self.name) == self._record

    @contextlib.contextmanager
    def _calling(self, verb: str, kind: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Iterator[Any]:
        progress = options.pop("progress", None)
        packed = _pack_call(arguments, options)

        def noticed(notice: Any) -> None:
            if isinstance(notice, str):
                warn(notice)
            elif progress:
                progress(*notice)

        with self._connect() as connection:
            result = connection.call("call", verb, packed, kind=kind or Any, noticed=noticed)
            yield unpack_value(result) if verb in ("results", "history") else result
            if kind is Message:
                connection.call("keep")

    @contextlib.contextmanager
    def _tunnel(
        self, arguments: tuple[Any, ...], options: dict[str, Any], on_end: Callable[[str], None]
    ) -> Iterator[Tunnel]:
        with self._connect() as connection, hold_tunnel(connection, _pack_call(arguments, options), on_end) as tunnel:
            yield tunnel

    def _connect(self) -> contextlib.AbstractContextManager[BlockingClient]:
        if not self.is_up():
            raise InputError(f"the cluster {self.name} is down: start another")
        return client.open_connection(self.name, self._record)


def up(
    alpha: str,
    *,
    name: str = state_folder.DEFAULT_NAME,
    trees: str = "ist",
    workers: int | None = None,
    dask: str | None = None,
    app: "App | None" = None,
    seed: int | None = None,
    params: Mapping[str, Any] | None = None,
    start: bool = True,
    encrypt: bool | None = None,
    routers: "Routers | None" = None,
) -> Handle:
    """Starts a cluster in the background, as `ejnet up` does. It runs until `down`, also after Python has ended."""
    family = make_trees(alpha, trees)
    state_folder.folder(name)
    if family.caveat:
        warn(family.caveat)
    program, named_routers = _spell_code(app, routers)
    fields = (
        name,
        family.network.alpha,
        family.name,
        workers,
        dask,
        program,
        seed,
        pack_params(params),
        start,
        encrypt,
        named_routers,
    )
    try:
        request = msgspec.convert(dict(zip(LaunchRequest.__struct_fields__, fields, strict=True)), LaunchRequest)
    except msgspec.ValidationError as error:
        raise InputError(f"cannot start a cluster: {error}") from None
    spawn(request)
    return Handle(name, owned=True)


def connect(name: str | None = None) -> Handle:
    """The running cluster of that name. With none: the default one, or else the only one."""
    return Handle(client.resolve(name))


def _spell_code(app: "App | None", routers: "Routers | None") -> tuple[str | None, dict[str, str]]:
    """Each as FILE:FUNCTION."""
    if app is None and routers is None:
        return None, {}
    from ejnode.programs.user_code import read_user_code

    program, sources = read_user_code(app, routers)
    return program.spec if program else None, {name: source.spec for name, source in sources.items()}


def _pack_call(arguments: tuple[Any, ...], options: dict[str, Any]) -> bytes:
    return pack_value([list(map(_plain, arguments)), {k: _plain(v) for k, v in options.items()}], "an argument")


def _plain(value: Any) -> Any:
    """Sets, generators and NumPy's values as msgpack can carry them."""
    if isinstance(value, str):
        return value
    if hasattr(value, "tolist") and not isinstance(value, memoryview):
        return value.tolist()
    carried = bytes, bytearray, memoryview, list, tuple, dict
    return list(value) if isinstance(value, Iterable) and not isinstance(value, carried) else value
