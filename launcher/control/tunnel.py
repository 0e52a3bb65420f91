"""A tunnel as a handle holds it. The launcher keeps it open for as long as one control connection lasts."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from ejnode.console import warn
from ejnode.errors import EmulatorError, InputError
from launcher.rpc.blocking import BlockingClient
from launcher.rpc.return_types import CLUSTER_GONE, Tunnel

_CLOSING = 10.0


@contextlib.contextmanager
def hold_tunnel(connection: BlockingClient, packed: bytes, on_end: Callable[[str], None]) -> Iterator[Tunnel]:
    """`on_end` is told, from another thread, if the tunnel ends before the block does."""
    opened: Future[Tunnel] = Future()
    leaving = threading.Event()

    def noticed(notice: Any) -> None:
        if isinstance(notice, str):
            warn(notice)
        else:
            opened.set_result(Tunnel(**notice))

    def follow() -> None:
        try:
            connection.call("hold_tunnel", packed, noticed=noticed)
        except (EmulatorError, InputError) as error:
            if not opened.done():
                opened.set_exception(error)
            elif not leaving.is_set():
                on_end(CLUSTER_GONE.format(port=opened.result().port) if connection.closed else str(error))

    follower = threading.Thread(target=follow, daemon=True)
    follower.start()
    try:
        yield opened.result()
    finally:
        leaving.set()
        connection.hang_up()
        follower.join(_CLOSING)  # the launcher hangs up too, once the port is free
