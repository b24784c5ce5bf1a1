"""A WSGI application or a request handler on a loopback port, in this process."""

import threading
from contextlib import contextmanager
from http.server import ThreadingHTTPServer

from werkzeug.serving import make_server


class Listener:
    """Has its address before it has an application, which may need to know it."""

    def __init__(self, tls=None):
        self._server = make_server("127.0.0.1", 0, None, threaded=True, ssl_context=tls)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self._server.port}"
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()

    def serve(self, app):
        self._server.app = app

    def stop(self):
        self._server.shutdown()
        self._server.server_close()


@contextmanager
def serving(handler):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()
