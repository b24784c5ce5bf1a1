"""Sending requests at the same moment, to several servers."""

import threading
from concurrent.futures import ThreadPoolExecutor

from tests.support.servers import Server

CALLERS = 6


class Node(Server):
    """Talks to one server of several, so that a race is certain to cross processes."""

    def __init__(self, server):
        self.address = server.address
        super().__init__(server.variables, server.folder, server.issuer, server.clock)

    def url(self, path):
        return self.address + path


def at_once(nodes, request):
    barrier = threading.Barrier(CALLERS)

    def run(number):
        barrier.wait()
        return request(nodes[number % len(nodes)])

    with ThreadPoolExecutor(CALLERS) as pool:
        return list(pool.map(run, range(CALLERS)))
