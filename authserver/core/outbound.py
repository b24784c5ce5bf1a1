"""The one HTTP client for calling out. It follows no redirect, and bounds both time and size.

It does not vet addresses, so it is for URLs that an operator gave.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import httpx2

MAX_ANSWER_BYTES = 16 * 1024


class OutboundError(Exception):
    pass


class Outbound:
    def __init__(self) -> None:
        # The library's timeouts are for each step. Only another thread can bound their sum.
        self._threads = ThreadPoolExecutor(16, "outbound")

    def post(self, url: str, body: bytes, content_type: str, timeout: float) -> bytes:
        """The body of a 200 answer."""
        sending = self._threads.submit(self._post, url, body, content_type, monotonic() + timeout)
        try:
            return sending.result(timeout)
        except TimeoutError:
            sending.cancel()
            raise OutboundError("it did not answer in time") from None

    @cached_property
    def _client(self) -> "httpx2.Client":
        import httpx2

        return httpx2.Client(trust_env=False, headers={"Accept-Encoding": "identity"})

    def _post(self, url: str, body: bytes, content_type: str, deadline: float) -> bytes:
        import httpx2

        headers, timeout = {"Content-Type": content_type}, max(deadline - monotonic(), 0.001)
        received = b""
        try:
            with self._client.stream(
                "POST", url, content=body, headers=headers, timeout=timeout
            ) as answer:
                if answer.status_code != 200:
                    raise OutboundError(f"it answered {answer.status_code}")
                for chunk in answer.iter_raw():  # never inflated, whatever it claims to be
                    received += chunk
                    if len(received) > MAX_ANSWER_BYTES:
                        raise OutboundError(f"its answer is over {MAX_ANSWER_BYTES} bytes")
                    if monotonic() > deadline:
                        raise TimeoutError
        except httpx2.TimeoutException:
            raise TimeoutError from None
        except (httpx2.HTTPError, httpx2.InvalidURL) as error:
            raise OutboundError(f"it could not be reached: {type(error).__name__}") from None
        return received
