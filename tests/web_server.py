"""Python's own HTTP server and client, which know nothing of ejnet."""

import contextlib
import http.client
import http.server
import itertools
import random
import threading

BODY = b"attack at dawn " + random.Random(1).randbytes(3_000_000)
_numbers = itertools.count()
_midway: dict[str, threading.Event] = {}


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        """With no length, so that only the way in which the connection ends says that the body is whole."""
        with contextlib.suppress(ConnectionError):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(BODY[:1_000_000])
            _midway[self.path].wait(120)
            self.wfile.write(BODY[1_000_000:])

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def open_web_server():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def fetch(port, fault=lambda: None, remedy=lambda: None):
    """`fault` is called while the body is on its way, and before most of it has left. `remedy` follows."""
    path = f"/{next(_numbers)}"
    _midway[path] = threading.Event()
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request("GET", path)
        with connection.getresponse() as response:
            start = response.read(1000)
            fault()
            _midway[path].set()
            remedy()
            return start + response.read()
