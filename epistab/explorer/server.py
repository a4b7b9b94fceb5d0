"""The server of the page. It listens on loopback, and answers its own page only."""

import logging
import socket
import threading
import webbrowser
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from epistab.api import Model, parse
from epistab.explorer import views
from epistab.explorer.live import Live
from epistab.model.language.text import lines, only_files, recording_files
from epistab.runtime.budget import time_budget
from epistab.runtime.errors import EpistabError, ModelError

try:
    import flask
    from werkzeug.serving import BaseWSGIServer, make_server
except ImportError:
    raise EpistabError("explore needs an extra: pip install 'epistab[explore]'") from None

HOST, _LARGEST_REQUEST = "127.0.0.1", 2_000_000
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _refuse_strangers() -> None:
    """The Host header is checked too, since a foreign name can be made to resolve to loopback."""
    request = flask.request
    own = [f"{name}:{request.environ['SERVER_PORT']}".removesuffix(":80") for name in (HOST, "localhost")]
    origin, site = request.headers.get("Origin"), request.headers.get("Sec-Fetch-Site", "none")
    if (
        request.headers.get("Host") not in own
        or origin not in (None, *(f"http://{host}" for host in own))
        or site not in ("none", "same-origin")
    ):
        flask.abort(403, "This server answers its own page only.")


def _number(value: Any, what: str) -> float:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not (is_number and abs(value) < 1e300):  # which NaN fails too
        raise ModelError(f"{what} must be a number")
    return float(value)


def _answer(question: str, live: Live, asked: dict[str, Any]) -> dict[str, Any]:
    if question in ("model", "formulas"):
        return views.description(live) if question == "model" else views.formulas(live)
    given, names = asked.get("values"), [p.name for p in live.ranges]
    if not isinstance(given, dict) or given.keys() != set(names):
        raise ModelError("the sliders do not belong to these equations")
    values = np.array([_number(given[name], f"the value of {name}") for name in names])
    if question == "state":
        until = None if asked.get("until") is None else _number(asked["until"], "the end")
        return views.state(live, values, until)
    if asked.get("vary") not in names:
        return {"message": "There is no parameter with a value to vary."}
    return views.diagram(live, values, names.index(asked["vary"]), str(asked.get("show")))


def application(model: Model, folder: Path, at: float | None, budget: float) -> flask.Flask:
    """Each request brings the text of its model, so several tabs may hold different ones."""
    app, alone = flask.Flask(__name__), threading.Lock()  # mpmath's precision is shared by threads
    app.config["MAX_CONTENT_LENGTH"] = _LARGEST_REQUEST
    app.before_request(_refuse_strangers)
    app.after_request(lambda response: response.headers.update(_HEADERS) or response)
    first = "\n".join(lines(model.source.text))
    with recording_files() as tables, suppress(EpistabError):  # an edited model may read these alone
        parse(first, folder=folder)

    @lru_cache(maxsize=4)
    def compiled(text: str) -> Live:
        own = model if text == first else parse(text, name=model.name, folder=folder)
        return Live(own if at is None else own.frozen(at))

    @app.get("/")
    def page() -> flask.Response:
        return app.send_static_file("index.html")

    @app.get("/text")
    def text() -> dict[str, str]:
        return {"text": first}

    @app.post("/<any(model, formulas, state, diagram):question>")
    def answer(question: str) -> tuple[dict[str, Any], int]:
        asked = flask.request.get_json()
        if not isinstance(asked, dict) or not isinstance(asked.get("text"), str):
            return {"error": "the request holds no model"}, 400
        try:
            with alone, only_files(tables), time_budget(budget), np.errstate(all="ignore"):
                return _answer(question, compiled(asked["text"]), asked), 200
        except EpistabError as error:
            return {"error": str(error)}, 200
        except Exception as error:
            return {"error": f"internal error ({type(error).__name__}: {error})"}, 500

    return app


def listening(app: flask.Flask, port: int) -> BaseWSGIServer:
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    try:
        with socket.create_server((HOST, port)) as bound:
            return make_server(HOST, bound.getsockname()[1], app, threaded=True, fd=bound.fileno())
    except OSError as error:
        raise EpistabError(
            f"cannot listen on port {port}: {error.strerror}. Choose another with --port"
        ) from None


def serve(model: Model, folder: Path, at: float | None, port: int, browser: bool, budget: float) -> None:
    with time_budget(budget):  # so that a bad time or budget is refused at once
        model.frozen(at or 0)
    server = listening(application(model, folder, at, budget), port)
    address = f"http://{HOST}:{server.port}/"
    print(f"The explorer is at {address} (Ctrl+C stops it)", flush=True)
    if browser:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    server.serve_forever()
