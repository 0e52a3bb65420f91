"""TLS 1.3 from the standard library, with both ends authenticated by the cluster's secret.

Python has no pre-shared keys before 3.13. So every holder of the secret derives the same Ed25519 key from it, shows
a certificate for that key, and trusts no other. The usual handshake then runs inside, and says who the two ends are.
"""

import datetime
import functools
import hmac
import os
import ssl
import tempfile

from ejnode.errors import PeerError
from ejnode.protocol.handshake import ENCRYPTS, FIRST_TLS_BYTE, DiallerHandshake, Handshake, Refusal, Refused
from ejnode.protocol.packets import pack

_PIECE = 16 * 1024
"""One record. Memory buffers never shrink, so they are given no more at a time."""


class TlsSession:
    """Bytes in and bytes out, with no I/O."""

    __slots__ = ("_incoming", "_outgoing", "_tls")

    def __init__(self, secret: bytes, answers: bool) -> None:
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = _contexts(secret)[answers].wrap_bio(self._incoming, self._outgoing, server_side=answers)

    def encrypt(self, data: bytes) -> bytes:
        view, records = memoryview(data), []
        for at in range(0, len(data), _PIECE):
            self._tls.write(view[at : at + _PIECE])
            records.append(self._outgoing.read())
        return b"".join(records)

    def decrypt(self, data: bytes) -> bytes:
        """What has come whole. It may be nothing yet."""
        view, parts = memoryview(data), []
        for at in range(0, len(data) or 1, _PIECE):
            self._incoming.write(view[at : at + _PIECE])
            try:
                while self._incoming.pending:
                    if not (part := self._tls.read(_PIECE)):
                        raise PeerError("the other end has closed")
                    parts.append(part)
            except ssl.SSLWantReadError:
                pass
            except ssl.SSLError as error:
                raise PeerError(f"its bytes were changed on the way ({error.reason})") from None
        return b"".join(parts)

    def negotiate(self, data: bytes) -> tuple[bytes, bool]:
        """What to send, and whether TLS's own handshake is over."""
        self._incoming.write(data)
        try:
            self._tls.do_handshake()
        except ssl.SSLWantReadError:
            return self._outgoing.read(), False
        except ssl.SSLCertVerificationError:
            raise Refused("the secrets differ", self._outgoing.read()) from None
        except ssl.SSLError as error:
            if error.reason in ("TLSV1_ALERT_UNKNOWN_CA", "TLSV1_ALERT_DECRYPT_ERROR"):
                raise Refused("the secrets differ") from None
            raise PeerError(f"not our TLS ({error.reason})") from None
        return self._outgoing.read(), True


class TlsHandshake:
    """A handshake inside TLS. It is fed like one, and its `rest` is plain."""

    def __init__(self, inner: Handshake, secret: bytes) -> None:
        self.inner = inner
        self.tls_session = TlsSession(secret, answers=not isinstance(inner, DiallerHandshake))
        self.opening = self.tls_session.negotiate(b"")[0]
        self._heard = self._negotiated = False

    def feed(self, data: bytes) -> bytes:
        if not self._heard and data[0] != FIRST_TLS_BYTE:
            if not 0xC4 <= data[0] <= 0xC6:
                raise PeerError("not an ejnet packet")
            raise Refused(ENCRYPTS, pack(Refusal(ENCRYPTS)))
        self._heard, response = True, b""
        if not self._negotiated:
            (response, self._negotiated), data = self.tls_session.negotiate(data), b""
            if not self._negotiated:
                return response
            response += self.tls_session.encrypt(self.inner.opening)
        try:
            return response + self.tls_session.encrypt(self.inner.feed(self.tls_session.decrypt(data)))
        except Refused as refusal:
            raise Refused(str(refusal), response + self.tls_session.encrypt(refusal.last_packet)) from None


@functools.lru_cache(8)
def _contexts(secret: bytes) -> tuple[ssl.SSLContext, ssl.SSLContext]:
    """For dialling, and for answering."""
    password = os.urandom(32).hex().encode()
    certificate, locked_key = _credentials(secret, password)
    contexts = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    with tempfile.NamedTemporaryFile() as file:  # `ssl` takes a key only from a file, so the key is locked
        file.write(certificate + locked_key)
        file.flush()
        for context in contexts:
            context.minimum_version, context.check_hostname = ssl.TLSVersion.TLSv1_3, False
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_cert_chain(file.name, password=password)
            context.load_verify_locations(cadata=certificate.decode())
    contexts[1].num_tickets = 0
    return contexts


def _credentials(secret: bytes, password: bytes) -> tuple[bytes, bytes]:
    from cryptography import x509
    from cryptography.hazmat.primitives import serialization
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

    key = Ed25519PrivateKey.from_private_bytes(hmac.digest(secret, b"ejnet tls key", "sha256"))
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "ejnet")])
    always = datetime.datetime(1970, 1, 1), datetime.datetime(9999, 12, 31)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, *always).sign(key, None)
    locked = serialization.BestAvailableEncryption(password)
    pem = serialization.Encoding.PEM
    return certificate.public_bytes(pem), key.private_bytes(pem, serialization.PrivateFormat.PKCS8, locked)
