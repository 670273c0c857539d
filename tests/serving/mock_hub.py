"""The routes of the Hugging Face hub that a download uses, on loopback."""

import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class MockHub(ThreadingHTTPServer):
    def __init__(self, repositories):
        super().__init__(("127.0.0.1", 0), Handler)
        self.repositories, self.url = repositories, f"http://127.0.0.1:{self.server_port}"
        self.sent = 0
        self.stalls_after = None
        self.corrupts = False
        self.statuses, self.lists_what_it_refuses = {}, False
        self.lists_only_names = False
        self.closing = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *error):
        self.closing.set()
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        hub, path = self.server, self.path.partition("?")[0]
        repository, _, name = path.removeprefix("/api/models")[1:].partition(
            f"/resolve/{'a' * 40}/"
        )
        if repository in hub.statuses and (name or not hub.lists_what_it_refuses):
            return self.reply(hub.statuses[repository], b"{}")
        if (files := hub.repositories.get(repository)) is None:
            return self.reply(404, b"{}", {"X-Error-Code": "RepoNotFound"})
        if not name:
            names = [{"rfilename": name} for name in files]
            siblings = names if hub.lists_only_names else list(map(described, files.items()))
            info = {"id": repository, "sha": "a" * 40, "siblings": siblings}
            return self.reply(200, json.dumps(info).encode())
        if self.command == "HEAD":
            checksum = hashlib.sha256(files[name]).hexdigest()
            told = {"Content-Length": len(files[name]), "ETag": f'"{checksum}"'}
            return self.reply(200, b"", told)
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        data = files[name][start:][:: -1 if hub.corrupts else 1]
        span = {"Content-Range": f"bytes {start}-{len(files[name]) - 1}/{len(files[name])}"}
        hub.sent += len(data[: hub.stalls_after])
        return self.reply(206 if start else 200, data, span, hub.stalls_after)

    do_HEAD = do_GET

    def reply(self, status, data, headers=(), stall=None):
        self.send_response(status)
        for name, value in {"Content-Length": len(data), **dict(headers)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(data[:stall])
        if stall:
            self.server.closing.wait()

    def log_message(self, *unused):
        pass


def described(file):
    name, data = file
    lfs = {"size": len(data), "sha256": hashlib.sha256(data).hexdigest(), "pointerSize": 130}
    return {"rfilename": name, "size": len(data), "lfs": lfs}
