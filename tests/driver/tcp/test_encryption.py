"""What somebody on the wire between two nodes can see and do."""

import contextlib
import json
import random
import socket
import ssl
import sys
import threading

import pytest

from ejnode.driver.tcp.tls import TlsHandshake
from ejnode.errors import PeerError
from ejnode.protocol.handshake import AnswererHandshake, DiallerHandshake, hello
from launcher import open_cluster
from shell import until

WORDS = "attack at dawn, and bring the maps"

IMPATIENT = "import ejnode.lone_node.run as solo, launcher.__main__ as cli; solo._WAIT_FOR_LINKS = 0; cli.main()"
"""The command, without its wait for the five links that these nodes never get."""


class Relay:
    """Records what it passes on, and alters one byte on its way in when it is told to."""

    def __init__(self, port):
        self.seen, self.connections, self.alter = b"", 0, False
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        threading.Thread(target=self._serve, args=(port,), daemon=True).start()

    def _serve(self, port):
        with contextlib.suppress(OSError):
            while True:
                with self.listener.accept()[0] as near, socket.create_connection(("127.0.0.1", port)) as far:
                    self.connections += 1
                    back = threading.Thread(target=self._copy, args=(far, near, False), daemon=True)
                    back.start()
                    self._copy(near, far, True)
                    back.join()

    def _copy(self, source, sink, inward):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if self.alter and inward:
                    data, self.alter = data[:-1] + bytes([data[-1] ^ 1]), False
                self.seen += data
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


def await_event(process, **fields):
    return until(lambda: (event := json.loads(process.stdout.readline())).items() >= fields.items() and event)


@pytest.fixture
def node(shell):
    def start(address, *more, key="0123456789abcdef"):
        (shell.folder / key).write_text(key)
        process = shell.start(
            "node", "1+2rho", address, "--secret-file", key, "--json", *more, command=(sys.executable, "-c", IMPATIENT)
        )
        return process, await_event(process, event="listening")["port"]

    return start


def tell(sender, receiver, text):
    print(f"1 {text}", file=sender.stdin, flush=True)
    return await_event(receiver, event="message")["payload"]


@pytest.mark.parametrize("flags", [[], ["--encrypt"]])
def test_a_relay_reads_the_plaintext_only_without_it_and_an_altered_byte_costs_only_that_connection(node, flags):
    receiver, port = node("1", *flags)
    relay = Relay(port)
    with relay.listener:
        sender, _ = node("0", "--peer", f"1={relay.port}", *flags)
        await_event(sender, event="link", up=True)
        assert tell(sender, receiver, WORDS) == WORDS
        assert (WORDS.encode() in relay.seen) == (b"1+2rho" in relay.seen) == (not flags)
        if flags:
            await_event(sender, event="receipt")
            relay.alter = True
            print("1 altered", file=sender.stdin, flush=True)
            await_event(receiver, event="link", up=False)
            await_event(sender, event="link", up=True)
            assert (tell(sender, receiver, "afterwards"), relay.connections) == ("afterwards", 2)
        relay.listener.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize(
    ("answerer", "dialler", "key", "words"),
    [
        (["--encrypt"], ["--encrypt"], "another secret altogether", "the secrets differ"),
        (["--encrypt"], [], "0123456789abcdef", "give --encrypt to every node"),
        ([], ["--encrypt"], "0123456789abcdef", "give --encrypt to every node"),
    ],
)
def test_both_ends_are_told_why_they_do_not_belong_together(node, answerer, dialler, key, words):
    first, port = node("1", *answerer)
    second, _ = node("0", "--peer", f"1={port}", *dialler, key=key)
    for process in second, first:
        assert words in next(line for line in process.stderr if "no --peer" not in line and "looks typed" not in line)


def test_it_is_tls_1_3_and_a_caller_with_no_certificate_gets_nothing(node):
    _, port = node("1", "--encrypt")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with context.wrap_socket(socket.create_connection(("127.0.0.1", port))) as tls, pytest.raises(OSError):
        assert tls.version() == "TLSv1.3"
        raise ConnectionError if not tls.recv(1) else AssertionError


@pytest.mark.parametrize("seed", range(5))
def test_a_session_takes_its_bytes_in_any_pieces_and_no_changed_one(seed):
    rng, secret = random.Random(seed), b"0123456789abcdef"
    a = TlsHandshake(DiallerHandshake(secret, hello("alpha", "trees", 0, 1, 0)), secret)
    b = TlsHandshake(AnswererHandshake(secret, lambda claim: None), secret)

    def in_pieces(take, data):
        cuts = sorted({0, len(data), *rng.choices(range(len(data)), k=20)})
        return b"".join(take(data[start:end]) for start, end in zip(cuts, cuts[1:], strict=False))  # noqa: RUF007

    data = a.opening
    while not a.inner.done:
        data = in_pieces(a.feed, in_pieces(b.feed, data))
    message = rng.randbytes(100_000)
    assert in_pieces(b.tls_session.decrypt, a.tls_session.encrypt(message)) == message
    sealed = bytearray(a.tls_session.encrypt(message))
    sealed[rng.randrange(5, 16_000)] ^= 1
    with pytest.raises(PeerError, match="changed on the way"):
        b.tls_session.decrypt(bytes(sealed))


async def test_a_cluster_works_under_it_anywhere(anywhere):
    payload = random.Random(1).randbytes(3_000_000)
    async with open_cluster("2+3rho", encrypt=True, **anywhere) as net:
        await net.kill("1")
        await net.revive("1")
        assert (await net.send("0", "2", payload, "secure")).delivered
        assert (await net.receive("2")).payload == payload
        status = await net.status()
        assert (status["encrypted"], status["links"]["down"]) == (True, 0)
