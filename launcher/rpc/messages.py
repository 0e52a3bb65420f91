"""What a control connection carries, after the same handshake as a link's."""

from msgspec import Raw, Struct
from msgspec.msgpack import Decoder

from ejnode.errors import EmulatorError, InputError, ProgramError
from ejnode.protocol import handshake

MAX_PACKET = 256 * 1024 * 1024
READ_SIZE = 1024 * 1024
PING = "are you there"
_PURPOSE = "control"
ERRORS = EmulatorError, InputError, ProgramError, TimeoutError
"""Those that reach the caller as themselves."""


class Call(Struct, array_like=True, tag="call"):
    id: int
    method: str
    arguments: Raw


class Cancel(Struct, array_like=True, tag="cancel"):
    id: int


class CallResult(Struct, array_like=True, tag="result"):
    id: int
    value: Raw


class CallFailure(Struct, array_like=True, tag="failure"):
    id: int
    kind: int
    """A place in ERRORS."""
    text: str

    def error(self) -> Exception:
        return ERRORS[self.kind](self.text)


class Notice(Struct, array_like=True, tag="notice"):
    value: Raw


REQUESTS: Decoder[Call | Cancel] = Decoder(Call | Cancel)
RESPONSES: Decoder[CallResult | CallFailure | Notice] = Decoder(CallResult | CallFailure | Notice)


def dialling(secret: bytes) -> handshake.DiallerHandshake:
    return handshake.DiallerHandshake(secret, handshake.hello(_PURPOSE, "", 0, 0, 0))


def answering(secret: bytes) -> handshake.AnswererHandshake:
    return handshake.AnswererHandshake(secret, lambda claim: None if claim.alpha == _PURPOSE else "not a node's port")
