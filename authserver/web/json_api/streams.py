"""Server-sent events. They come from the database, so any worker can serve or resume a stream.

A stream stays open only where that takes no thread from other requests. Elsewhere, and past the
cap, it sends what there is and ends, and the client comes back with its Last-Event-ID.
"""

import json
import re
import threading
from collections.abc import Iterator
from contextlib import suppress

from flask import Response

from authserver.api.operations import Stream
from authserver.core.errors import AuthserverError, InputError
from authserver.core.wake_ups import Topic
from authserver.oauth.errors import RefusedError
from authserver.web.call import Call
from authserver.web.credentials import identify
from authserver.web.declarations import Access
from authserver.web.turns import SPARE_THREADS_KEY

MAX_OPEN_STREAMS = 64  # for each worker
_POLL_SECONDS = 1
_POLLS = 600  # then the client reconnects, which spreads streams over workers again
_open_streams = threading.Semaphore(MAX_OPEN_STREAMS)


def event_stream(call: Call, access: Access, stream: Stream) -> Response:
    resume_after = call.header("LAST_EVENT_ID")
    if resume_after and not re.fullmatch(r"[0-9]{1,18}", resume_after):
        raise InputError("Last-Event-ID: must be the id of an event")
    with call.services.database.read() as session:
        position = int(resume_after) if resume_after else stream.latest(session)
    unbuffered = {"X-Accel-Buffering": "no"}  # for nginx
    events = _events(call, access, stream, position)
    return Response(events, headers=unbuffered, mimetype="text/event-stream")


def _events(call: Call, access: Access, stream: Stream, position: int) -> Iterator[str]:
    wake_ups = call.services.database.wake_ups
    stays_open = SPARE_THREADS_KEY in call.environ and _open_streams.acquire(blocking=False)
    try:
        yield f"retry: {_POLL_SECONDS * 1000}\nid: {position}\n\n"
        # A revoked credential ends it, and so does an outage. Reconnecting gets the proper error.
        with suppress(RefusedError, AuthserverError):
            for _ in range(_POLLS if stays_open else 1):
                heard = wake_ups.heard[Topic.NOTICES]
                with call.services.database.read() as session:
                    messages, position = stream.after(session, position)
                identify(call, access)
                for message in messages:
                    data = json.dumps(message.data)
                    yield f"id: {message.id}\nevent: {message.event}\ndata: {data}\n\n"
                yield f"id: {position}\n\n"  # also shows whether anyone is still listening
                if stays_open and not messages:
                    wake_ups.wait(Topic.NOTICES, heard, _POLL_SECONDS)
                if call.services.draining.is_set():
                    return
    finally:
        if stays_open:
            _open_streams.release()
