"""How two ends agree on who they are and prove that they hold the same secret.

    dialler                     answerer
    Hello(claim, nonce)    ->
                           <-   Challenge(nonce)      or Refusal
    Proof                  ->
                           <-   Proof                 or Refusal

The secret never travels, a recorded exchange is useless against fresh nonces, and the answerer proves
nothing to a stranger. It is ready before the dialler is, so a connection is up at both ends once the
dialler says so.
"""

import functools
import hmac
import os
from collections.abc import Callable
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.msgpack import Decoder

from ejnode.errors import PeerError
from ejnode.protocol.packets import locate, pack, unpack

VERSION = 1
TIMEOUT = 5.0
_LIMIT = 1024
FIRST_TLS_BYTE = 0x16
_TLS = bytes([FIRST_TLS_BYTE, 3])
ENCRYPTS = "only one end encrypts: give --encrypt to every node, or to none"

Nonce = Annotated[bytes, Meta(min_length=16, max_length=16)]


class _Record(Struct, array_like=True):
    pass


class Hello(_Record, tag="hello"):
    version: int
    alpha: str
    trees: str
    dialler: int
    answerer: int
    link: int
    nonce: Nonce


class Challenge(_Record, tag="challenge"):
    nonce: Nonce


class Proof(_Record, tag="proof"):
    digest: bytes


class Refusal(_Record, tag="refusal"):
    reason: str


HandshakeRecord = Hello | Challenge | Proof | Refusal
_DECODER: Decoder[HandshakeRecord] = Decoder(HandshakeRecord)


class Refused(PeerError):
    """The exchange was in order, but the two ends do not belong together."""

    def __init__(self, reason: str, last_packet: bytes = b"") -> None:
        super().__init__(reason)
        self.last_packet = last_packet


def hello(alpha: str, trees: str, dialler: int, answerer: int, link: int) -> Hello:
    return Hello(VERSION, alpha, trees, dialler, answerer, link, os.urandom(16))


class Handshake:
    """Feed it what arrives and send what it returns, until `done`. `rest` came after the handshake."""

    def __init__(self, secret: bytes) -> None:
        self.hello: Hello | None = None
        self.opening = b""
        self.done = False
        self.rest = b""
        self._secret = secret
        self._transcript = b""

    def feed(self, data: bytes) -> bytes:
        self.rest += data
        if self.hello is None and self.rest.startswith(_TLS):
            raise _refusal(ENCRYPTS)
        response = b""
        while self.rest and not self.done:
            start, end = locate(self.rest, 0, _LIMIT)
            if end > len(self.rest):
                break
            step, self.rest = unpack(_DECODER, self.rest[start:end]), self.rest[end:]
            response += self._respond(step)
        return response

    def _respond(self, step: HandshakeRecord) -> bytes:
        raise NotImplementedError

    def _record(self, said: Hello, challenge: bytes) -> None:
        claim = f" {said.version} {said.alpha} {said.trees} {said.dialler} {said.answerer} {said.link} "
        self._transcript = claim.encode() + said.nonce + challenge

    def _digest(self, role: bytes) -> bytes:
        keyed = _keyed(self._secret).copy()
        keyed.update(role + self._transcript)
        return keyed.digest()


@functools.lru_cache(8)
def _keyed(secret: bytes) -> hmac.HMAC:
    return hmac.new(secret, digestmod="sha256")


class DiallerHandshake(Handshake):
    def __init__(self, secret: bytes, claim: Hello) -> None:
        super().__init__(secret)
        self.hello = claim
        self.opening = pack(claim)

    def _respond(self, step: HandshakeRecord) -> bytes:
        if type(step) is Challenge and self.hello and not self._transcript:
            self._record(self.hello, step.nonce)
            return pack(Proof(self._digest(b"dialler")))
        if type(step) is Proof and self._transcript:
            if not hmac.compare_digest(step.digest, self._digest(b"answerer")):
                raise Refused("the secrets differ")
            self.done = True
            return b""
        if type(step) is Refusal:
            raise Refused(step.reason)
        raise PeerError("handshake out of order")


class AnswererHandshake(Handshake):
    def __init__(self, secret: bytes, reason_to_refuse: Callable[[Hello], str | None]) -> None:
        """`reason_to_refuse` gives the reason to turn a dialler away, if there is one."""
        super().__init__(secret)
        self._reason_to_refuse = reason_to_refuse

    def _respond(self, step: HandshakeRecord) -> bytes:
        if type(step) is Hello and self.hello is None:
            if step.version != VERSION:
                raise _refusal(f"the protocol versions differ: {step.version} and {VERSION}")
            if reason := self._reason_to_refuse(step):
                raise _refusal(reason)
            self.hello, challenge = step, os.urandom(16)
            self._record(step, challenge)
            return pack(Challenge(challenge))
        if type(step) is Proof and self.hello is not None:
            if not hmac.compare_digest(step.digest, self._digest(b"dialler")):
                raise _refusal("the secrets differ")
            if reason := self._reason_to_refuse(self.hello):  # the link may have been cut meanwhile
                raise _refusal(reason)
            self.done = True
            return pack(Proof(self._digest(b"answerer")))
        raise PeerError("handshake out of order")


def _refusal(reason: str) -> Refused:
    return Refused(reason, pack(Refusal(reason)))
