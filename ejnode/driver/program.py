"""Node programs: a user's `async def main(node)`, and the little that it may see."""

import inspect
import os
import sys
import traceback
import types
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Self

import trio
from msgspec import Struct

from ejnode.driver.node import Node
from ejnode.driver.tasks import Breather
from ejnode.errors import InputError, quoted
from ejnode.protocol.outcomes import Message, Receipt, to_message, to_receipt
from ejnode.protocol.terms import BROADCAST, Terms, check_timeout, make_terms, to_payload
from ejnode.text import decode

_LONGEST_LOG = 10_000
_PATH_BEFORE: dict[str, frozenset[str]] = {}
"""`sys.path` as each program found it."""


class ProgramNode:
    """A node as its program sees it."""

    def __init__(self, node: Node, log: Callable[[str], None]) -> None:
        self._node = node
        self._log = log
        self._trees = node.core.compass.trees
        self._listening = 0
        self._breathe = Breather()
        network = self._trees.network
        self.alpha = network.alpha
        self.address = network.address(node.core.me)
        self.neighbours = tuple(network.address(other) for other in network.neighbours(node.core.me))

    async def send(
        self,
        destination: str,
        payload: bytes | str,
        mode: str | None = None,
        *,
        tree: int | None = None,
        threshold: int | None = None,
        timeout: float | None = None,
        trace: bool = False,
    ) -> Receipt:
        network = self._trees.network
        terms = make_terms(self._trees, mode, tree, threshold, timeout, trace)
        sending = await self._node.send(network.node(destination), to_payload(payload), terms)
        await self._node.wait_until_thawed()
        return to_receipt(network, sending)

    async def broadcast(self, payload: bytes | str, *, timeout: float | None = None) -> int:
        """Returns how many other nodes confirmed the message."""
        terms = Terms(BROADCAST, timeout=check_timeout(timeout))
        sending = await self._node.send(self._node.core.me, to_payload(payload), terms)
        await self._node.wait_until_thawed()
        return sending.reached

    def log(self, *values: object) -> None:
        text = " ".join(map(str, values))[:_LONGEST_LOG]
        self._log(text.encode(errors="backslashreplace").decode())

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Message:
        await self._breathe()
        self._listening += 1
        try:
            alive = await self._node.wait_for_message()
        finally:
            self._listening -= 1
        delivery = self._node.take_message() if alive else None
        if delivery is None:
            await trio.sleep_forever()  # a crashed node's program does not get to run on; it is being cancelled
        assert delivery is not None
        return to_message(self._trees.network, delivery)


def is_listening(view: ProgramNode) -> bool:
    """Whether the program is waiting for a message that has not come."""
    return bool(view._listening) and not view._node.core.receiver.inbox.messages


Main = Callable[[ProgramNode], Awaitable[object]]


class Source(Struct, frozen=True):
    """A program as text, which can travel to a worker that shares no files with the launcher."""

    path: str
    text: str
    function: str

    @classmethod
    def read(cls, spec: str, base: Path = Path()) -> "Source":
        """`spec` is FILE:FUNCTION, or FILE for its `main`."""
        file, colon, function = spec.rpartition(":")
        if not colon:
            file, function = spec, "main"
        path = base / os.path.expanduser(file.strip())
        try:
            text = decode(path.read_bytes())
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"cannot read the program {path}: {cause}; name it like app.py:main") from None
        if text is None:
            raise InputError(f"cannot read the program {path}: save it as UTF-8")
        return cls(str(path.resolve()), text, function.strip())


class Loader:
    """Runs the program's file anew for each node, so that no two nodes, or lives, share its globals."""

    def __init__(self, source: Source) -> None:
        self._source = source
        folder = str(Path(source.path).parent)
        _PATH_BEFORE.setdefault(source.path, frozenset(sys.path))
        if folder not in sys.path:  # for the modules that lie beside it
            sys.path.append(folder)
        try:
            self._code = compile(source.text, source.path, "exec", dont_inherit=True)
            main = self._load()
        except (Exception, SystemExit) as error:
            cause = "".join(traceback.format_exception_only(error)).strip()
            raise InputError(f"cannot load the program {source.path}: {cause}") from None
        if not inspect.iscoroutinefunction(main):
            raise InputError(
                f"{source.path} has no async function {quoted(source.function)}: write async def main(node)"
            )

    async def __call__(self, node: ProgramNode) -> None:
        main = self._load()
        assert main is not None
        await main(node)

    def _load(self) -> Main | None:
        module = sys.modules["ejnet_program"] = types.ModuleType("ejnet_program")
        module.__file__ = self._source.path
        exec(self._code, module.__dict__)
        return getattr(module, self._source.function, None)


def imported_files(source: Source) -> list[str]:
    """The modules that have come from beside a loaded program, or from a folder that it added to the path."""
    added = set(sys.path) - _PATH_BEFORE[source.path]
    folders = {Path(source.path).parent, *(Path(entry).resolve() for entry in added)}
    files = []
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if isinstance(module, types.ModuleType) else None
        if isinstance(file, str) and name.partition(".")[0] not in ("ejnode", "launcher", "ejnet_program"):
            path = Path(os.path.abspath(file))
            depth = name.count(".") + (path.name == "__init__.py")
            if depth < len(path.parents) and path.parents[depth].resolve() in folders:
                files.append(str(path.parents[depth].resolve().joinpath(*path.parts[-depth - 1 :])))
    return sorted(path for path in files if "site-packages" not in Path(path).parts)


async def run_program(main: Main, view: ProgramNode) -> str | None:
    """Runs a program to its end. Returns the traceback, if it raised."""
    try:
        await main(view)
    except (Exception, SystemExit) as error:
        frames = error.__traceback__
        while frames is not None and frames.tb_frame.f_code.co_filename == __file__:
            frames = frames.tb_next
        text = "".join(traceback.format_exception(type(error), error, frames))
        return text.encode(errors="backslashreplace").decode()
    return None
