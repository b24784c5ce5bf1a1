from contextlib import ExitStack

import pytest

from authserver_sdk import Verifier
from tests.deployments.support import Service
from tests.support.listeners import Listener


@pytest.fixture
def closing():
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def new_verifier(closing):
    def make(server, audience, **options):
        patient = {"timeout": 60, "poll_interval": 0.1}
        return closing(Verifier(issuer=server.issuer, audience=audience, **patient | options))

    return make


@pytest.fixture
def serve(stopping):
    """Puts a WSGI application on a loopback port."""

    def start(server, app):
        listener = stopping(Listener())
        listener.serve(app)
        return Service(server.http, listener.url)

    return start
