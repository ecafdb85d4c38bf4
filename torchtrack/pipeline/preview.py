"""Show the latest step of each source in a browser, to this machine only."""

import html
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import cv2

from torchtrack.errors import InputError
from torchtrack.pipeline.frames import Step
from torchtrack.pipeline.opening import Unit
from torchtrack.pipeline.pictures import Painter

_HOST = "127.0.0.1"
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>torchtrack</title><link rel="icon" href="data:,">
<style>
  body { background: #16181d; color: #ddd; font: 15px system-ui; display: flex; flex-wrap: wrap; gap: 1rem }
  figure { margin: 0; flex: 1 1 30rem }
  img { width: 100%; max-height: 90vh; object-fit: contain; object-position: left top }
</style>
FIGURES
<script>
  // Each picture is asked for when the last has come, so a slow connection skips frames and never lags.
  for (const picture of document.images) {
    const next = () => { picture.src = `${picture.id}.jpg?${Date.now()}` };
    picture.onload = () => setTimeout(next, 60);
    picture.onerror = () => setTimeout(next, 1000);
    next();
  }
</script>
</html>
"""


class Preview:
    """A server on a `port`, or with 0 on any free one, until `close`. It draws only while somebody looks."""

    def __init__(self, units: Sequence[Unit], port: int, blur: bool) -> None:
        self._units, self._blur, self._lock = list(units), blur, threading.Lock()
        self._latest: dict[str, Step] = {}
        self._painters: dict[str, Painter] = {}
        try:
            self._server = ThreadingHTTPServer((_HOST, port), partial(_Handler, self))
        except (OSError, OverflowError) as error:
            raise InputError(f"the preview cannot use port {port}: {error}; choose another --port") from error
        self.url = f"http://{_HOST}:{self._server.server_port}/"
        threading.Thread(target=self._server.serve_forever, args=[0.1], daemon=True).start()

    def show(self, step: Step) -> None:
        self._latest[step.name] = step

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def content(self, path: str) -> tuple[str, bytes] | None:
        """Return the type and the bytes of the page or of a picture, if there is one at the `path`."""
        if path == "/":
            figures = (
                f'<figure><figcaption>{html.escape(unit.name)}</figcaption><img id="{index}" alt="Waiting"></figure>'
                for index, unit in enumerate(self._units)
            )
            return "text/html; charset=utf-8", _PAGE.replace("FIGURES", "\n".join(figures)).encode(errors="replace")
        unit = next((unit for index, unit in enumerate(self._units) if path == f"/{index}.jpg"), None)
        if unit is None or unit.name not in self._latest:
            return None
        with self._lock:
            if unit.name not in self._painters:
                self._painters[unit.name] = Painter(unit, self._blur)
            picture = self._painters[unit.name].draw(self._latest[unit.name])
        return "image/jpeg", cv2.imencode(".jpg", cv2.cvtColor(picture, cv2.COLOR_RGB2BGR))[1].tobytes()


class _Handler(BaseHTTPRequestHandler):
    timeout = 10

    def __init__(self, preview: Preview, *connection: Any) -> None:
        self._preview = preview
        with suppress(ConnectionError):  # the page was closed
            super().__init__(*connection)

    def do_GET(self) -> None:
        # Another site could point a name of its own at this machine, and have a browser read the pictures for it.
        if self.headers.get("Host", "").split(":")[0] not in (_HOST, "localhost"):
            self.send_error(HTTPStatus.FORBIDDEN)
        elif (content := self._preview.content(self.path.partition("?")[0])) is None:
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", content[0])
            self.send_header("Content-Length", str(len(content[1])))
            self.send_header("Cache-Control", "no-store")
            self.send_header("Cross-Origin-Resource-Policy", "same-origin")
            self.end_headers()
            self.wfile.write(content[1])

    def log_message(self, *_: Any) -> None:
        pass
