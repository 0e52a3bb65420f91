"""The web server of the live map.

What always holds:
- It listens on loopback unless it is given an address. Every request needs the key, and a Host and Origin that `Access`
  knows; so no other user of the machine, and no page from elsewhere, can look or act.
- It answers under any path prefix, and the page asks relative to its own address. So a proxy may strip or keep it.
- It calls the cluster only while it answers a request, so a page that is closed, hidden or slow costs it nothing.
"""

import logging
import secrets
import threading
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import flask
import msgspec
from waitress.server import create_server

from ejnode.errors import EXPECTED, InputError, explain
from ejnode.protocol.send_options import MODES
from launcher.views.html.rendering import MAP_SCRIPTS, describe_map, join_assets, render
from launcher.views.live_map import readings
from launcher.views.live_map.access import Access, listen, name_in_url
from launcher.views.live_map.actions import ACTIONS, Answer, BroadcastAction, SendAction
from launcher.views.live_map.jobs import Jobs
from launcher.views.live_map.sampler import Sampler
from launcher.views.pictures import palette

_SCRIPTS = "requests.js", "overlay.js", "outcome.js", "node_panel.js", "alerts.js", "tools.js", "live.js"
_THREADS = 16
_LARGEST_REQUEST = 1024 * 1024

View = TypeVar("View", bound=Callable[..., flask.Response])


class MapServer:
    def __init__(self, name: str, port: int | None, host: str | None = None, allowed: Iterable[str] = ()) -> None:
        """Takes the port at once. The cluster of that name need not be up yet."""
        host = "127.0.0.1" if host is None else host
        self._listener = listen(host, port)
        self.address, port = self._listener.getsockname()[:2]
        own_name = name_in_url(host, self._listener)
        access = Access(own_name, allowed)
        self.url = f"http://{own_name}:{port}/?key={access.key}"
        self._app = make_app(Sampler(name), access)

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


def make_app(sampler: Sampler, access: Access) -> flask.Flask:
    app, request = flask.Flask(__name__, static_folder=None), flask.request
    nonce, jobs = secrets.token_urlsafe(16), Jobs()

    def route(rule: str, method: str = "GET") -> Callable[[View], View]:
        def register(view: View) -> View:
            for prefix in "", "/<path:prefix>":
                app.add_url_rule(prefix + rule, view_func=view, methods=[method], strict_slashes=False)
            return view

        return register

    @app.url_value_preprocessor
    def drop_prefix(endpoint: str | None, values: dict[str, Any] | None) -> None:
        (values or {}).pop("prefix", None)

    @app.before_request
    def admit() -> flask.Response | None:
        headers = request.headers
        refusal = access.refusal(headers.get("Host", ""), headers.get("Origin"), request.args.get("key", ""))
        return _text(refusal, 403) if refusal else None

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

    @route("/")
    def page() -> flask.Response:
        watched = sampler.latest()
        if watched is None:
            return _text(
                f"The cluster {sampler.name} is down. Start it with `ejnet up`, and load this page again.", 503
            )
        trees = watched.trees
        data = {"map": describe_map(trees.network), "life": watched.life, "colours": palette.LIVE_TREES}
        script = join_assets(*MAP_SCRIPTS, *_SCRIPTS)
        modes = *MODES, *watched.routers
        values = dict(name=sampler.name, trees=trees, modes=modes, data=data, script=script, nonce=nonce)
        return flask.Response(render("live.html", **values), mimetype="text/html")

    @route("/state")
    def state() -> flask.Response:
        return flask.Response(sampler.sample(), mimetype="application/json")

    @route(f"/read/<any({', '.join(readings.READINGS)}):what>")
    def read(what: str) -> flask.Response:
        return _json(readings.READINGS[what](sampler.running(), request.args.get("node", "")))

    @route("/act", "POST")
    def act() -> flask.Response:
        try:
            action = ACTIONS.decode(request.get_data())
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise InputError(f"cannot read the request: {error}") from None

        def perform() -> Answer:
            try:
                return action.perform(sampler.running())
            finally:
                sampler.expire()

        return _json(jobs.start(perform, may_wait=isinstance(action, SendAction | BroadcastAction)))

    @route("/job/<int:number>")
    def job(number: int) -> flask.Response:
        return _json(jobs.outcome(number))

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
