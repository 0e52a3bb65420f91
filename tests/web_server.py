"""Python's own HTTP server and client, which know nothing of ejnet."""

import contextlib
import http.client
import http.server
import random
import threading

BODY = b"attack at dawn " + random.Random(1).randbytes(3_000_000)


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        """With no length, so that only the way in which the connection ends says that the body is whole."""
        with contextlib.suppress(ConnectionError):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(BODY)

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


def fetch(port, midway=lambda: None):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request("GET", "/")
        with connection.getresponse() as response:
            start = response.read(1000)
            midway()
            return start + response.read()
