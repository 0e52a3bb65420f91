"""How a message is to travel: the delivery modes and their options."""

import re
from collections.abc import Collection, Iterable
from typing import Any

from msgspec import Struct

from ejnode.errors import InputError, choose, plain_word, quoted
from ejnode.maths.trees import Trees
from ejnode.protocol.frames import APPLICATION
from ejnode.protocol.limits import MAX_MESSAGE, MAX_ROUTER_NAME, MAX_TIMEOUT
from ejnode.protocol.program_values import pack_value

TREE_MODES = ("single", "failover", "redundant", "secure")
MODES = (*TREE_MODES, "greedy", "adaptive")
"""The name of a user's router is one more."""
BROADCAST = "broadcast"

Payload = bytes | str | list[Any] | tuple[Any, ...] | dict[Any, Any]


class SendOptions(Struct, frozen=True):
    mode: str
    tree: int = 0
    """The only one in mode single, and the first in failover. 0 leaves the choice to the mode."""
    threshold: int = 0
    """0 unless the mode is secure."""
    timeout: float | None = None
    """None: the default, which stretches while the network is slow but answering."""
    trace: bool = False
    flow: int = APPLICATION

    @property
    def routed(self) -> bool:
        return self.mode not in TREE_MODES and self.mode != BROADCAST


def make_send_options(
    trees: Trees,
    mode: str | None = None,
    tree: int | None = None,
    threshold: int | None = None,
    timeout: float | None = None,
    trace: bool = False,
    routers: Collection[str] = (),
) -> SendOptions:
    """Checks a user's choices. With no mode, a tree means `single` and a threshold means `secure`."""
    implied = "single" if tree is not None else "secure" if threshold is not None else "redundant"
    mode = implied if mode is None else _choose_mode(mode, routers)
    if tree is not None and mode != "single":
        raise InputError(f"a tree can be chosen only in mode single, not {mode}: leave out one of the two")
    if threshold is not None and mode != "secure":
        raise InputError(f"a threshold applies only to mode secure, not {mode}: leave out one of the two")
    if threshold is None:
        threshold = -(-trees.count // 2) if mode == "secure" else 0
    elif type(threshold) is not int or not 2 <= threshold <= trees.count:
        raise InputError(f"threshold {quoted(threshold)} is impossible: choose from 2 to {trees.count}")
    return SendOptions(mode, 0 if tree is None else trees.check(tree), threshold, check_timeout(timeout), bool(trace))


def make_broadcast_options(trees: Trees, tree: int | None, timeout: float | None, trace: bool = False) -> SendOptions:
    return SendOptions(BROADCAST, 0 if tree is None else trees.check(tree), 0, check_timeout(timeout), trace)


def check_router_names(names: Iterable[object]) -> None:
    taken = {*MODES, BROADCAST}
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(rf"[A-Za-z][\w-]{{0,{MAX_ROUTER_NAME - 1}}}", name, re.ASCII):
            raise InputError(
                f"{quoted(name)} cannot name a router: use up to {MAX_ROUTER_NAME} letters, digits and dashes"
            )
        if plain_word(name) in taken:
            raise InputError(f"there is already a mode {plain_word(name)}: give your router another name")
        taken.add(plain_word(name))


def _choose_mode(mode: str, routers: Collection[str]) -> str:
    """A router keeps the spelling with which it was named."""
    if isinstance(mode, str) and (mode in MODES or mode in routers):
        return mode
    spellings = {plain_word(name): name for name in (*MODES, *routers)}
    return spellings[choose("mode", mode, spellings)]


def check_timeout(timeout: float | None) -> float | None:
    if timeout is not None and not (isinstance(timeout, int | float) and 0 < timeout <= MAX_TIMEOUT):
        raise InputError(f"timeout {quoted(timeout)} is impossible: give seconds, above 0 and at most a day")
    return timeout


def check_size(size: int) -> None:
    if size > MAX_MESSAGE:
        raise InputError(
            f"the message is over the limit of 64 MiB ({MAX_MESSAGE:,} bytes): split it and send the parts"
        )


def to_payload(message: Payload) -> bytes:
    if isinstance(message, str):
        message = message.encode(errors="surrogateescape")
    elif isinstance(message, list | tuple | dict):
        message = pack_value(message, "the message")
    elif not isinstance(message, bytes | bytearray | memoryview):
        raise InputError(f"a message is bytes, text, a list or a dict, not {type(message).__name__}: put it in a list")
    payload = bytes(message)
    check_size(len(payload))
    return payload
