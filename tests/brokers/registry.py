"""As much of Schema Registry's REST interface as confluent-kafka's client needs, on loopback."""

import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


class LocalRegistry:
    def __init__(self):
        self.found = {}
        self.failure = None
        """A status and a body, with which to answer every request."""
        self.logins = set()
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                registry.logins.add(self.headers.get("Authorization"))
                path = urlsplit(self.path).path
                if path in registry.found:
                    self.answer(200, registry.found[path])
                else:
                    code = 40403 if path.startswith("/schemas/") else 404
                    self.answer(404, {"error_code": code, "message": "Schema not found"})

            def do_POST(self):
                schema = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                self.answer(200, registry.add(subject=self.path.split("/")[2], **schema))

            def answer(self, status, body):
                status, body = registry.failure or (status, body)
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps(body).encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def add(self, schema, subject="any", **more):
        number = 1 + sum(path.startswith("/schemas/ids/") for path in self.found)
        text = schema if isinstance(schema, str) else json.dumps(schema)
        guid = str(uuid.UUID(int=number))
        entry = {"schema": text, "id": number, "guid": guid, "subject": subject, "version": 1}
        for path in (f"ids/{number}", f"guids/{guid}"):
            self.found[f"/schemas/{path}"] = entry | more
        self.found[f"/subjects/{subject}/versions/1"] = entry | more
        return entry | more
