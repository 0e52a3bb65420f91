"""The web server of the live map.

What always holds:
- It listens on loopback. Every request needs the key, our own Host, and no Origin but ours; so no other user of the
  machine, and no page from elsewhere, can look or act.
- It calls the cluster only while it answers a request, so a page that is closed, hidden or slow costs it nothing.
"""

import hmac
import logging
import secrets
import socket
import threading

import flask
import msgspec
from waitress.server import create_server

from ejnode.errors import EXPECTED, InputError, explain
from ejnode.protocol.send_options import MODES
from launcher.views.html.rendering import MAP_SCRIPTS, describe_map, join_assets, render
from launcher.views.live_map import readings
from launcher.views.live_map.actions import ACTIONS
from launcher.views.live_map.sampler import Sampler
from launcher.views.pictures import palette

_SCRIPTS = "requests.js", "overlay.js", "outcome.js", "node_panel.js", "tools.js", "live.js"
_LOOPBACK = "127.0.0.1"
_THREADS = 16
"""A message into a frozen node holds one for its whole timeout."""
_LARGEST_REQUEST = 1024 * 1024


class MapServer:
    def __init__(self, name: str, port: int | None) -> None:
        """Takes the port at once. The cluster of that name need not be up yet."""
        if port is not None and not 0 <= port <= 65535:
            raise InputError(f"there is no port {port}: choose from 1 to 65535, or leave out --port")
        try:
            self._listener = socket.create_server((_LOOPBACK, port or 0))
        except OSError as error:
            cause = (error.strerror or "").partition(" (")[0]
            raise InputError(f"cannot serve on port {port}: {cause}; choose another, or leave out --port") from None
        port, key = self._listener.getsockname()[1], secrets.token_urlsafe(24)
        self.url = f"http://{_LOOPBACK}:{port}/?key={key}"
        self._app = make_app(Sampler(name), key, port)

    def start(self) -> None:
        """Serves from threads that end with the process."""
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        server = create_server(
            self._app,
            sockets=[self._listener],
            threads=_THREADS,
            max_request_body_size=_LARGEST_REQUEST,
            asyncore_use_poll=True,  # in a launcher's process, descriptors pass what select() can take
        )
        threading.Thread(target=server.run, daemon=True).start()


def make_app(sampler: Sampler, key: str, port: int) -> flask.Flask:
    app, request = flask.Flask(__name__, static_folder=None), flask.request
    hosts = {f"{host}:{port}".removesuffix(":80") for host in (_LOOPBACK, "localhost")}
    nonce = secrets.token_urlsafe(16)

    @app.before_request
    def admit() -> flask.Response | None:
        host = request.headers.get("Host")
        if host not in hosts or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            return _text("This map answers only its own page, at the address that `ejnet watch` printed.", 403)
        if not hmac.compare_digest(request.args.get("key", "").encode(), key.encode()):
            return _text("The key is missing or out of date: open the whole address that `ejnet watch` printed.", 403)
        return None

    @app.after_request
    def confine(response: flask.Response) -> flask.Response:
        response.headers["Content-Security-Policy"] = (
            f"default-src 'none'; script-src 'nonce-{nonce}'; style-src 'unsafe-inline'; img-src data:; "
            "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
        )
        response.headers["Referrer-Policy"] = "same-origin"
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Cache-Control"] = "no-store"
        return response

    @app.get("/")
    def page() -> flask.Response:
        watched = sampler.latest()
        if watched is None:
            return _text(
                f"The cluster {sampler.name} is down. Start it with `ejnet up`, and load this page again.", 503
            )
        trees = watched.trees
        data = {"map": describe_map(trees.network), "life": watched.life, "colours": palette.TREES}
        script = join_assets(*MAP_SCRIPTS, *_SCRIPTS)
        values = dict(name=sampler.name, trees=trees, modes=MODES, data=data, script=script, nonce=nonce)
        return flask.Response(render("live.html", **values), mimetype="text/html")

    @app.get("/state")
    def state() -> flask.Response:
        return flask.Response(sampler.sample(), mimetype="application/json")

    @app.get(f"/read/<any({', '.join(readings.READINGS)}):what>")
    def read(what: str) -> flask.Response:
        return _json(readings.READINGS[what](sampler.running(), request.args.get("node", "")))

    @app.post("/act")
    def act() -> flask.Response:
        try:
            action = ACTIONS.decode(request.get_data())
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise InputError(f"cannot read the request: {error}") from None
        try:
            return _json(action.perform(sampler.running()))
        finally:
            sampler.expire()

    def complain(error: Exception) -> flask.Response:
        text, code = explain(error)
        return _json({"error": text}, 400 if code == 2 else 502)

    for kind in EXPECTED:
        app.register_error_handler(kind, complain)
    return app


def _json(value: object, status: int = 200) -> flask.Response:
    return flask.Response(msgspec.json.encode(value), status, mimetype="application/json")


def _text(text: str, status: int) -> flask.Response:
    return flask.Response(f"{text}\n", status, mimetype="text/plain")
