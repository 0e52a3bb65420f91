"""Runs a lone node: its links, its program or its standard input, and what it reports."""

import contextlib
import dataclasses
import os
import signal
import time
from collections.abc import AsyncIterator
from typing import Protocol

import trio

from ejnode.driver.node import NodeObserver
from ejnode.driver.tcp import sockets
from ejnode.driver.tcp.node import TcpNode
from ejnode.errors import InputError, ProgramError, program_failure
from ejnode.lone_node.settings import LoneNodeSettings
from ejnode.maths.network import dials
from ejnode.programs.interface import ProgramNode, ProgramObserver
from ejnode.programs.routers import mistake_key, report_mistake
from ejnode.programs.running import RunningProgram
from ejnode.programs.watchdog import Watchdog
from ejnode.protocol.core import Core
from ejnode.protocol.events import RouterMistake
from ejnode.protocol.program_values import pack_kept_value, unpack_value
from ejnode.protocol.receipts import Message, Receipt
from ejnode.protocol.router_interface import RouterSettings
from ejnode.tasks.nurseries import open_background

_WAIT_FOR_LINKS = 5.0


class Reporter(Protocol):
    def listening(self, host: str, port: int) -> None: ...
    def link(self, neighbour: str, up: bool) -> None: ...
    def received(self, message: Message) -> None: ...
    def sent(self, destination: str, receipt: Receipt) -> None: ...
    def logged(self, text: str) -> None: ...
    def recorded(self, record: dict[str, object]) -> None: ...
    def returned(self, value: object) -> None: ...
    def warn(self, text: str) -> None: ...


class _ReportingObserver(NodeObserver, ProgramObserver):
    def __init__(self, settings: LoneNodeSettings, reporter: Reporter) -> None:
        self.all_linked = trio.Event()
        self._network = settings.tree_cache.network
        self._reporter = reporter
        self._links: set[int] = set()
        self._warnings: set[str] = set()

    def linked(self, node: int, link: int, up: bool) -> None:
        (self._links.add if up else self._links.discard)(link)
        self._reporter.link(self._network.address(self._network.step(node, link)), up)
        if len(self._links) == self._network.degree:
            self.all_linked.set()

    def logged(self, node: int, text: str) -> None:
        self._reporter.logged(text)

    def recorded(self, node: int, life: int, at: float, kind: str, fields: bytes) -> None:
        record = {"at": at, "node": self._network.address(node), "life": life, "kind": kind}
        self._reporter.recorded(record | unpack_value(fields))

    def warned(self, node: int, text: str) -> None:
        self.warn(text, text)

    def happened(self, node: int, event: object) -> None:
        if isinstance(event, RouterMistake) and mistake_key(event) not in self._warnings:
            report = report_mistake(event, self._network.address(node))
            self.warn(report.key, report.text.rstrip())

    def warn(self, key: str, text: str) -> None:
        if key not in self._warnings and len(self._warnings) < 100:
            self._warnings.add(key)
            self._reporter.warn(text)


async def run_lone_node(settings: LoneNodeSettings, reporter: Reporter) -> None:
    """Forwards until it is cancelled, also after the program has returned."""
    observer = _ReportingObserver(settings, reporter)
    async with open_background() as nursery, _watching(settings):
        node = _start(settings, observer, reporter)
        nursery.start_soon(node.run)
        view = ProgramNode(node, settings.life, observer)
        if settings.code.main is None:
            nursery.start_soon(_print_messages, view, reporter)
        with trio.move_on_after(_WAIT_FOR_LINKS):
            await observer.all_linked.wait()
        if settings.code.main is None:
            await _send_lines(view, reporter, settings.mode)
        else:
            view = ProgramNode(node, dataclasses.replace(settings.life, started=trio.current_time()), observer)
            await _run_program(RunningProgram(settings.code.main, node, view, observer.warn), view.address, reporter)
        await trio.sleep_forever()


@contextlib.asynccontextmanager
async def _watching(settings: LoneNodeSettings) -> AsyncIterator[None]:
    with Watchdog().watching() if settings.code else contextlib.nullcontext():
        yield


async def _run_program(program: RunningProgram, address: str, reporter: Reporter) -> None:
    """Never returns, so that the program's child processes last as long as the node."""
    try:
        value, traceback = await program.run() or (None, None)
        if traceback is not None:
            raise ProgramError(program_failure(address, traceback))
        try:
            if value is not None:
                reporter.returned(unpack_value(pack_kept_value(value, "what the program returned")))
        except InputError as error:
            reporter.warn(str(error))
        await trio.sleep_forever()
    finally:
        program.crash()


def _start(settings: LoneNodeSettings, observer: NodeObserver, reporter: Reporter) -> TcpNode:
    try:
        listener = sockets.listen_for_links(settings.listen)
    except OSError as error:
        host, port = settings.listen
        raise InputError(f"cannot listen on {host} port {port}: {error.strerror}; choose another") from None
    # With no launcher to count its lives, the clock keeps this life's ids above the last one's.
    life = settings.life
    routers = RouterSettings(settings.code.routers, life.seed, life.params, life.number)
    core = Core(settings.tree_cache, settings.me, time.time_ns(), routers=routers)
    node = TcpNode(core, settings.secret, listener, observer, settings.encrypt)
    reporter.listening(*node.endpoint)
    network = settings.tree_cache.network
    for link, neighbour in enumerate(network.neighbours(settings.me)):
        node.set_peer(link, settings.peers.get(link))
        if dials(link) and link not in settings.peers:
            reporter.warn(f"no --peer says where {network.address(neighbour)} listens, so that link stays down")
    return node


async def _print_messages(view: ProgramNode, reporter: Reporter) -> None:
    async for message in view:
        reporter.received(message)


async def _send_lines(view: ProgramNode, reporter: Reporter, mode: str | None) -> None:
    """Sends each line `DESTINATION TEXT` of standard input."""
    # Started with & in a shell, the node must not be stopped for touching the terminal.
    signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    pending = b""
    while data := await trio.to_thread.run_sync(_read_input, abandon_on_cancel=True):
        *lines, pending = (pending + data).split(b"\n")
        for line in filter(bytes.strip, lines):
            await _send_line(view, reporter, mode, line)
    if pending.strip():
        await _send_line(view, reporter, mode, pending)


async def _send_line(view: ProgramNode, reporter: Reporter, mode: str | None, line: bytes) -> None:
    address, _, text = line.strip().partition(b" ")
    destination = address.decode(errors="replace")
    try:
        reporter.sent(destination, await view.send(destination, text, mode))
    except InputError as error:
        reporter.warn(str(error))


def _read_input() -> bytes:
    try:
        return os.read(0, 65_536)
    except OSError:
        return b""
