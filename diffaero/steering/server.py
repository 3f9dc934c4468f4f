"""The server of the page. It listens on the loopback, and answers only the page's own address."""

import asyncio
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from diffaero.errors import InputError
from diffaero.runs.tables import design_columns, to_csv
from diffaero.steering.session import Session

try:
    from bokeh.document import Document
    from bokeh.resources import Resources
    from bokeh.server.server import BaseServer
    from bokeh.server.tornado import BokehTornado
    from tornado import httpserver, httputil, ioloop, web

    from diffaero.steering.page import Page
except ModuleNotFoundError:
    raise InputError('The steering page needs Bokeh. Install it with: pip install "diffaero[steer]"') from None

_LOOPBACK = "127.0.0.1"
# Nothing is loaded from elsewhere, and no other site may show the page in a frame.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"


def listen(port: int) -> socket.socket:
    """A socket on this port of the loopback, or for 0 on any free one."""
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise InputError(f"Port {port} cannot be used: {error.strerror}. Give another, or leave out --port.") from None


@contextmanager
def serving(session: Session, listener: socket.socket) -> Iterator[str]:
    """Serve the page from another thread for as long as the block lasts. Gives its address."""
    port = listener.getsockname()[1]
    ended = threading.Event()

    async def serve() -> None:
        application = _Application(session, port)
        http = httpserver.HTTPServer(application)
        listener.setblocking(False)
        http.add_socket(listener)
        server = BaseServer(ioloop.IOLoop.current(), application, http)
        server.start()
        await asyncio.to_thread(ended.wait)
        server.stop(wait=False)

    thread = threading.Thread(target=lambda: asyncio.run(serve()), name="steering page", daemon=True)
    thread.start()
    try:
        yield f"http://{_LOOPBACK}:{port}/"
    finally:
        ended.set()
        thread.join()


class _Application(BokehTornado):
    def __init__(self, session: Session, port: int) -> None:
        def open_page(document: Document) -> None:
            Page(session, document)
            session.count_viewers(+1)
            document.on_session_destroyed(lambda context: session.count_viewers(-1))

        self._hosts = [f"{name}:{port}" for name in (_LOOPBACK, "localhost")]
        super().__init__(
            open_page,
            extra_websocket_origins=self._hosts,
            extra_patterns=[(r"/(short-list|region)\.csv", _Export, {"session": session})],
            check_unused_sessions_milliseconds=1000,
            transforms=[_WithPolicy],
        )

    def find_handler(self, request: httputil.HTTPServerRequest, **options: Any) -> Any:
        """Refuse a request that is for another host, as after DNS rebinding, or that another site has made."""
        headers = request.headers
        own = f"http://{request.host}"
        is_embedded = headers.get("Sec-Fetch-Dest", "document") != "document"
        if (
            request.host not in self._hosts
            or headers.get("Origin", own) != own
            or (is_embedded and headers.get("Sec-Fetch-Site") != "same-origin")
        ):
            return self.get_handler_delegate(request, web.ErrorHandler, {"status_code": 403})
        return super().find_handler(request, **options)

    def resources(self, absolute_url: str | bool | None = None) -> Resources:
        """Bokeh's scripts from this server, whatever the environment says."""
        return Resources(mode="server", root_url="/", components=["bokeh", "bokeh-widgets"], log_level="warn")

    def log_request(self, handler: web.RequestHandler) -> None:
        """Keep the terminal for the run."""


class _WithPolicy(web.OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: httputil.HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, httputil.HTTPHeaders, bytes]:
        headers["Content-Security-Policy"] = _POLICY
        return status_code, headers, chunk


class _Export(web.RequestHandler):
    def initialize(self, session: Session) -> None:
        self._session = session

    def get(self, name: str) -> None:
        region = self._session.snapshot.region
        designs = region.best if name == "region" and len(region.best.x) else region.short_list
        self.set_header("Content-Type", "text/csv; charset=utf-8")
        self.set_header("Content-Disposition", f"attachment; filename={name if len(region.best.x) else 'nearest'}.csv")
        self.write(to_csv(design_columns(region.result.description, designs)))
