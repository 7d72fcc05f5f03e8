"""The page and its answers, over HTTP, for this machine alone.

An answer is lines of JSON: progress, and then the result or an error. The page drops a question
that is out of date by closing its connection, and the work stops at its next word of progress.
"""

import contextlib
import json
import secrets
import select
import socketserver
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from istadeblur import specs
from istadeblur.budget import Budget
from istadeblur.errors import UsageError, printable
from istadeblur.preview.session import Json, Session
from istadeblur.report.faults import sentence
from istadeblur.report.templating import environment

_LONGEST_QUESTION = 4096  # bytes
_NEWS = 0.1  # seconds between two lines of progress
_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'nonce-{}'; "
    "connect-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
)


class _Dropped(BaseException):
    """Nobody waits for the answer. Like Ctrl-C, this is no fault of an input."""


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 32

    def __init__(self, session: Session, port: int) -> None:
        self.session, self.secret = session, secrets.token_urlsafe(24)
        self.is_closing, self.working = False, set[threading.Thread]()
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise UsageError(
                f"Port {port} cannot be used ({error.strerror}); leave out --port."
            ) from None
        self.hosts = [f"{name}:{self.server_address[1]}" for name in ("127.0.0.1", "localhost")]
        self.url = f"http://{self.hosts[0]}/{self.secret}/"

    def server_close(self) -> None:
        """Work in hand unwinds first, so that no part of a file is left."""
        self.is_closing = True
        super().server_close()
        for thread in self.working.copy():
            thread.join()


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 60

    def handle(self) -> None:
        with contextlib.suppress(OSError, _Dropped):
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def do_GET(self) -> None:
        if self._asked() != "":
            return self.send_error(
                HTTPStatus.FORBIDDEN, explain="Open the address that was printed"
            )
        nonce, names = secrets.token_urlsafe(16), list(map(printable, self.server.session.sources))
        page = environment("preview").get_template("preview.html").render(names=names, nonce=nonce)
        self._begin("text/html; charset=utf-8", nonce)
        self.wfile.write(page.encode())

    def do_POST(self) -> None:
        if (name := self._asked() or "") not in self.server.session.questions:
            return self.send_error(HTTPStatus.FORBIDDEN)
        length = self.headers.get("Content-Length", "")
        if not length.isdecimal() or int(length) > _LONGEST_QUESTION:
            return self.send_error(HTTPStatus.BAD_REQUEST)
        question = self.rfile.read(int(length))
        self._begin("application/x-ndjson")
        self.server.working.add(thread := threading.current_thread())
        try:
            answer = self._answer(name, question)
        finally:
            self.server.working.discard(thread)
        self._send(answer)

    def _asked(self) -> str | None:
        """What follows the secret. Another site gets None, even if its name leads here."""
        host, (_, secret, name, *_) = self.headers.get("Host"), f"{self.path}//".split("/")
        is_ours = host in self.server.hosts and self.headers["Origin"] in (None, f"http://{host}")
        is_known = secrets.compare_digest(secret.encode(), self.server.secret.encode())
        return name if is_ours and is_known and self.path == f"/{secret}/{name}" else None

    def _begin(self, kind: str, nonce: str = "none") -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Security-Policy", _POLICY.format(nonce))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Referrer-Policy", "same-origin")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()

    def _answer(self, name: str, question: bytes) -> Json:
        session, lock, last = self.server.session, threading.Lock(), 0.0
        is_over = False

        def tell(stage: str, share: float) -> None:
            nonlocal last
            with lock:
                # The page sends nothing more, so there is something to read only once it has left.
                has_left = is_over or select.select([self.connection], [], [], 0)[0]
                if self.server.is_closing or (has_left and (is_over or name != "save")):
                    raise _Dropped
                if not has_left and (now := time.monotonic()) > last + _NEWS:
                    last = now
                    with contextlib.suppress(OSError):
                        self._send({"stage": stage, "share": share})

        try:
            budget = Budget.of(session.request.resources, tell=tell)
            budget.tell("waiting", 0)
            return {"answer": session.questions[name](json.loads(question), budget)}
        except (specs.Expected, json.JSONDecodeError):
            return {"error": "The page asked for something that makes no sense; reload it."}
        except Exception as fault:
            return {"error": printable(sentence(fault))}
        finally:
            with lock:  # tiles that are still running must stop too
                is_over = True

    def _send(self, line: Json) -> None:
        self.wfile.write(json.dumps(line).encode() + b"\n")
