"""Serve a page that transcribes the microphone: python server.py PORT

The page gets a presigned URL, and never your keys. Anyone who can fetch /url can spend your money,
so in real use put it behind your login.
"""

import asyncio
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from sigstream import transcribe


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        if self.path == "/url":
            url = asyncio.run(transcribe.presign_url(language_code="en-US", sample_rate=16000, expires=60))
            kind, body = "text/plain", url.encode()
        else:
            kind, body = "text/html", Path(__file__).with_name("index.html").read_bytes()
        self.send_response(200)
        self.send_header("content-type", f"{kind}; charset=utf-8")
        self.send_header("cache-control", "no-store")
        self.end_headers()
        self.wfile.write(body)


if __name__ == "__main__":
    with ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler) as server:
        print(f"Open http://127.0.0.1:{server.server_port}", flush=True)
        server.serve_forever()
