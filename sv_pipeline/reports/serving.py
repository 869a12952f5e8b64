"""A web server for a home's reports, on this machine only, so that Dagster's UI can link to them."""

import os
import signal
import subprocess
import sys
import threading
from functools import partial
from http import HTTPStatus
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

LOOPBACK = "127.0.0.1"
URL_VARIABLE = "SV_PIPELINE_REPORT_URL"


def start(folder: Path, port: int) -> str:
    """Serve the folder from a new process, and return its address.

    The server ends when this process does, also after an `exec`: it reads a pipe whose other end stays open here.
    """
    read_end, write_end = os.pipe()
    os.set_inheritable(write_end, True)
    subprocess.Popen([sys.executable, "-m", __name__, str(folder), str(port)], stdin=read_end)
    os.close(read_end)
    return f"http://{LOOPBACK}:{port}/"


class _Handler(SimpleHTTPRequestHandler):
    def send_head(self) -> Any:
        # Another site could point its own name at this address, and then read the figures.
        if urlsplit(f"//{self.headers['Host']}").hostname not in (LOOPBACK, "localhost"):
            return self.send_error(HTTPStatus.FORBIDDEN, explain=f"The report is served only as {LOOPBACK}")
        if not Path(self.directory, "index.html").exists():
            return self.send_error(HTTPStatus.NOT_FOUND, explain="There is no report yet. Materialise the assets")
        return super().send_head()

    def end_headers(self) -> None:
        self.send_header("Cache-Control", "no-cache")  # each run rewrites the pages
        super().end_headers()

    def log_message(self, format: str, *args: Any) -> None: ...


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    server = ThreadingHTTPServer((LOOPBACK, int(sys.argv[2])), partial(_Handler, directory=sys.argv[1]))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    sys.stdin.read()
