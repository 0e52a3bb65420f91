"""All that a node running by itself is told, read from what a user types."""

import itertools
import re
import socket
from dataclasses import dataclass
from pathlib import Path

import msgspec

from ejnode.driver.node import Endpoint
from ejnode.driver.tcp.sockets import read_endpoint
from ejnode.errors import InputError, quoted
from ejnode.maths.trees import make_trees
from ejnode.programs.interface import Life
from ejnode.programs.store import Disk
from ejnode.programs.user_code import UserCode
from ejnode.protocol.tree_cache import TreeCache
from ejnode.text_files import decode

MAKE_SECRET = "python3 -c 'import secrets; print(secrets.token_hex())'"
_SHORTEST_SECRET = 16
_LONGEST_SECRET = 4096


@dataclass(frozen=True)
class LoneNodeSettings:
    tree_cache: TreeCache
    me: int
    listen: Endpoint
    peers: dict[int, Endpoint]
    """By link."""
    secret: bytes
    code: UserCode
    life: Life
    encrypt: bool = False
    mode: str | None = None
    """For the lines of its standard input."""


def read_settings(
    alpha: str, family: str, address: str, listen: str, peers: list[str], secret_file: Path, code: UserCode, life: Life
) -> LoneNodeSettings:
    tree_cache = TreeCache(make_trees(alpha, family))
    network = tree_cache.network
    me = network.node(address)
    endpoints = {}
    for peer in peers:
        neighbour, equals, endpoint = peer.partition("=")
        if not equals:
            raise InputError(f"cannot read the peer {quoted(peer)}: write it like rho=127.0.0.1:7002")
        if (other := network.node(neighbour)) != me:  # so that one list can serve all the nodes of 1+2rho
            endpoints[network.link(me, other)] = _endpoint(endpoint)
    return LoneNodeSettings(tree_cache, me, _endpoint(listen), endpoints, _secret(secret_file), code, life)


def begin_life(seed: int, params: bytes, store: Path | None) -> Life:
    """With a file for its store, a node that is started again is in its next life."""
    if store is None:
        return Life(0, seed, params, Disk())
    try:
        last, entries = msgspec.msgpack.decode(store.read_bytes(), type=tuple[int, dict[bytes, bytes]])
    except FileNotFoundError:
        last, entries = -1, {}
    except (OSError, msgspec.DecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not a node's store"
        raise InputError(f"cannot use {store}: {cause}; name a new file") from None

    def save() -> None:
        draft = store.with_name(f"{store.name}.part")
        try:
            draft.write_bytes(msgspec.msgpack.encode((last + 1, disk.entries)))
            draft.replace(store)
        except OSError as error:
            raise InputError(f"cannot write the store {store}: {error.strerror}") from None

    disk = Disk(entries, save)
    save()
    return Life(last + 1, seed, params, disk)


def looks_typed(secret: bytes) -> bool:
    """A guess: it is text, and not a long run of random hexadecimal, base64 or the like. Words are easy to try."""
    text = "".join(secret.decode(errors="surrogateescape").splitlines())
    if not text.isprintable():
        return False
    quads = [text[at : at + 4] for at in range(len(text) - 3)]
    if " " in text or len(set(quads)) < 0.8 * len(quads):
        return True
    if re.fullmatch(r"[0-9a-fA-F-]+", text):
        return len(text) < 32
    kinds = [(c.islower(), c.isupper(), c.isdigit()) for c in text]
    return len(text) < 20 or sum(a != b for a, b in itertools.pairwise(kinds)) < 0.3 * len(text)


def _endpoint(text: str) -> Endpoint:
    host, port = read_endpoint(text)
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot find the host {quoted(host)}: {error}") from None
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0]), port


def _secret(path: Path) -> bytes:
    """A text secret is the same whichever editor saved it; any other file counts byte for byte."""
    try:
        with path.open("rb") as file:
            secret = file.read(_LONGEST_SECRET + 1)
    except OSError as error:
        raise InputError(f"cannot read the secret file {path}: {error.strerror}") from None
    if len(secret) <= _LONGEST_SECRET and (text := decode(secret)) is not None:
        secret = text.strip().encode()
    if not _SHORTEST_SECRET <= len(secret) <= _LONGEST_SECRET:
        raise InputError(
            f"the secret in {path} must have {_SHORTEST_SECRET} to {_LONGEST_SECRET} bytes: make one with "
            f"{MAKE_SECRET} > {path}"
        )
    return secret
