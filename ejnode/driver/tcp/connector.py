"""Making connections: answering, dialling, and dialling again.

A node dials its links 0, 1 and 2 of each dimension and answers the other three, so each link has one dialler.
Strangers cost a bounded number of sockets for a bounded time.
"""

import contextlib
import errno
import functools
import math
import socket
from dataclasses import dataclass
from typing import Protocol

from ejnode.driver.node import Endpoint
from ejnode.driver.tcp import sockets
from ejnode.driver.tcp.poller import READ, WRITE, Poller
from ejnode.driver.tcp.sockets import Socket
from ejnode.driver.tcp.tls import TlsHandshake, TlsSession
from ejnode.errors import PeerError
from ejnode.maths.network import dials, opposite
from ejnode.maths.trees import Trees
from ejnode.protocol import handshake
from ejnode.protocol.handshake import AnswererHandshake, DiallerHandshake, Handshake, Hello, Refused
from ejnode.protocol.limits import PUNCTUAL

_UNPROVEN = 64
_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 2.0


class ConnectorOwner(Protocol):
    def connected(self, link: int, sock: Socket, tls_session: TlsSession | None, rest: bytes, now: float) -> None: ...
    def is_cut(self, link: int) -> bool: ...
    def warn(self, text: str) -> None: ...


@dataclass(slots=True)
class _PendingConnection:
    handshake: Handshake
    deadline: float
    link: int | None
    """Known from the start only to the dialler."""
    tls: TlsHandshake | None
    peer: str

    @property
    def outermost(self) -> Handshake | TlsHandshake:
        return self.tls or self.handshake


@dataclass(slots=True)
class _Neighbour:
    endpoint: Endpoint
    dial_at: float
    pause: float = _FIRST_PAUSE


class Connector:
    def __init__(
        self,
        trees: Trees,
        me: int,
        secret: bytes,
        listener: socket.socket,
        poller: Poller,
        owner: ConnectorOwner,
        encrypt: bool,
    ) -> None:
        self.alarm = math.inf
        self._trees = trees
        self._me = me
        self._secret = secret
        self._listener = listener
        self._poller = poller
        self._owner = owner
        self._encrypt = encrypt
        self._attempts: dict[Socket, _PendingConnection] = {}
        self._neighbours: dict[int, _Neighbour] = {}
        self._listen_at = math.inf
        poller.watch(listener, READ, self._accept)

    def set_peer(self, link: int, endpoint: Endpoint | None, connected: bool, now: float) -> None:
        """Says where a link's other end listens; None stops the dialling."""
        if self._neighbours.pop(link, None):
            for sock in [sock for sock, attempt in self._attempts.items() if attempt.link == link]:
                self._drop(sock)
        if endpoint is not None and dials(link):
            self._neighbours[link] = _Neighbour(endpoint, math.inf if connected else now)
            self.alarm = min(self.alarm, self._neighbours[link].dial_at)

    def dial_if_due(self, link: int, now: float) -> None:
        """Called from outside `tick`, it spares the node the turn in which it would find that the link is due."""
        if (neighbour := self._neighbours.get(link)) and neighbour.dial_at <= now:
            neighbour.dial_at = math.inf
            self._dial(link, neighbour.endpoint, now)
            self._reset_alarm()

    def redial(self, link: int, now: float) -> None:
        if neighbour := self._neighbours.get(link):
            neighbour.dial_at = now + neighbour.pause
            neighbour.pause = min(2 * neighbour.pause, _LONGEST_PAUSE)
            self.alarm = min(self.alarm, neighbour.dial_at)

    def tick(self, now: float) -> None:
        late = max(0.0, now - self.alarm - PUNCTUAL)
        for sock, attempt in list(self._attempts.items()):
            attempt.deadline += late  # an overloaded machine is no fault of the other end
            if attempt.deadline <= now:
                self._fail(sock, now)
        for link in self._neighbours:
            self.dial_if_due(link, now)
        if self._listen_at <= now:
            self._listen_at = math.inf
            self._poller.watch(self._listener, READ, self._accept)
        self._reset_alarm()

    def close(self) -> None:
        for sock in [self._listener, *self._attempts]:
            self._poller.close(sock)
        # It points back at us, and the cycle would keep all that the node held until a full collection.
        del self._owner

    def _reset_alarm(self) -> None:
        alarm = self._listen_at
        for attempt in self._attempts.values():
            alarm = attempt.deadline if attempt.deadline < alarm else alarm
        for neighbour in self._neighbours.values():
            alarm = neighbour.dial_at if neighbour.dial_at < alarm else alarm
        self.alarm = alarm

    def _dial(self, link: int, endpoint: Endpoint, now: float) -> None:
        try:
            sock = sockets.dial(endpoint)
        except OSError:
            self.redial(link, now)
            return
        network = self._trees.network
        claim = handshake.hello(network.alpha, self._trees.name, self._me, network.step(self._me, link), link)
        self._begin(sock, DiallerHandshake(self._secret, claim), link, endpoint[0], now)
        self._open(sock, WRITE, now)  # on this host the connection is made already

    def _begin(self, sock: Socket, exchange: Handshake, link: int | None, peer: str, now: float) -> None:
        tls = TlsHandshake(exchange, self._secret) if self._encrypt else None
        self._attempts[sock] = _PendingConnection(exchange, now + handshake.TIMEOUT, link, tls, peer)

    def _open(self, sock: Socket, events: int, now: float) -> None:
        try:
            sock.sendall(self._attempts[sock].outermost.opening)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.ENOTCONN) and sock.fileno() not in self._poller.handlers:
                self._poller.watch(sock, WRITE, functools.partial(self._open, sock))
            else:
                self._fail(sock, now)
        else:
            self._poller.watch(sock, READ, functools.partial(self._continue_handshake, sock))

    def _accept(self, events: int, now: float) -> None:
        for _ in range(_UNPROVEN // 4):  # few enough that a real neighbour is heard before it is crowded out
            try:
                sock, peer = sockets.accept(self._listener)
            except (BlockingIOError, ConnectionAbortedError):
                break
            except OSError:  # out of descriptors: give up the strangers', and rest, or the listener would spin
                self._evict_strangers(keep=0)
                self._poller.forget(self._listener)
                self._listen_at = now + _FIRST_PAUSE
                break
            self._begin(sock, AnswererHandshake(self._secret, self._reason_to_refuse), None, peer, now)
            self._poller.watch(sock, READ, functools.partial(self._continue_handshake, sock))
            self._continue_handshake(sock, READ, now)  # its hello has usually come with it
        self._evict_strangers(keep=_UNPROVEN)
        self.alarm = min(self.alarm, self._listen_at, now + handshake.TIMEOUT)

    def _evict_strangers(self, keep: int) -> None:
        if len(self._attempts) <= keep:
            return
        answered = [sock for sock, attempt in self._attempts.items() if attempt.link is None]
        answered.sort(key=lambda sock: self._attempts[sock].handshake.hello is not None)  # the silent go first
        for sock in answered[: max(0, len(answered) - keep)]:
            self._drop(sock)

    def _continue_handshake(self, sock: Socket, events: int, now: float) -> None:
        attempt = self._attempts[sock]
        exchange = attempt.handshake
        try:
            data = sock.recv(4096)
            if not data:
                raise ConnectionError
            if response := attempt.outermost.feed(data):
                sock.sendall(response)
            if exchange.done:
                sockets.keep_alive(sock, attempt.peer)
                if attempt.link is None:
                    sockets.reset_on_close(sock)
        except BlockingIOError:
            return
        except (OSError, PeerError) as error:
            if isinstance(error, Refused):
                self._refuse(sock, attempt, error)
            self._fail(sock, now)
            return
        if exchange.done:
            self._succeed(sock, attempt, now)

    def _succeed(self, sock: Socket, attempt: _PendingConnection, now: float) -> None:
        del self._attempts[sock]
        self._reset_alarm()
        claim = attempt.handshake.hello
        assert claim is not None
        if attempt.link is not None:
            self._neighbours[attempt.link].pause = _FIRST_PAUSE
        link = opposite(claim.link) if attempt.link is None else attempt.link
        self._owner.connected(link, sock, attempt.tls.tls_session if attempt.tls else None, attempt.handshake.rest, now)

    def _refuse(self, sock: Socket, attempt: _PendingConnection, refusal: Refused) -> None:
        with contextlib.suppress(OSError):
            sock.send(refusal.last_packet)
        if (claim := attempt.handshake.hello) is not None:  # ours, or one that named a real neighbour
            neighbour = claim.dialler if attempt.link is None else claim.answerer
            self._owner.warn(f"no link to {self._trees.network.address(neighbour)}: {refusal}")
        elif self._encrypt or str(refusal) == handshake.ENCRYPTS:  # before it could say who it is
            self._owner.warn(f"a caller was turned away: {refusal}")

    def _reason_to_refuse(self, claim: Hello) -> str | None:
        network = self._trees.network
        if claim.alpha != network.alpha:
            return f"the alphas differ: the node that answers has {network.alpha}"
        if claim.trees != self._trees.name:
            return f"the tree families differ: the node that answers has {self._trees.name}"
        if claim.answerer != self._me:
            return f"that endpoint belongs to {network.address(self._me)}"
        if not (0 <= claim.link < network.degree and dials(claim.link)):
            return "that is not a link to dial"
        if network.step(self._me, opposite(claim.link)) != claim.dialler:
            return "that link does not join these two nodes"
        return "the link is cut" if self._owner.is_cut(opposite(claim.link)) else None

    def _fail(self, sock: Socket, now: float) -> None:
        link = self._drop(sock).link
        if link is not None:
            self.redial(link, now)

    def _drop(self, sock: Socket) -> _PendingConnection:
        self._poller.close(sock)
        return self._attempts.pop(sock)
