"""The audit log over HTTP, and streams."""

import csv
import json
from contextlib import ExitStack

from authserver.web.json_api.streams import MAX_OPEN_STREAMS
from tests.support.api import PASSWORD, Api, as_admin, as_user, new_admin, sse_blocks
from tests.support.application import ok
from tests.support.programs import on_sqlite


def test_a_change_and_a_refusal_are_events_with_actor_target_address_and_request_id(server):
    viewer, admin = new_admin(server, "vi", "viewer"), as_admin(server)
    for api, name, event, outcome, target in (
        (viewer, "vi", "access", "refused", "POST /api/v1/admin/roles"),
        (admin, "root", "role.saved", "success", "user_role:new"),
    ):
        request_id = api.send("POST", "/roles", {"name": "new"}).headers["x-request-id"]
        (found,) = viewer.items("/audit", request_id=request_id)
        assert (found["event"], found["outcome"], found["target"]) == (event, outcome, target)
        assert found["actor"] == "admin:" + admin("GET", f"/admins/{name}")["id"]
        assert found["address"] == "127.0.0.1"


def test_a_change_that_fails_leaves_only_its_refusal(server):
    admin = as_admin(server)
    response = admin.send("POST", "/roles", {"name": "new", "abilities": ["no:such"]})
    events = admin.items("/audit", request_id=response.headers["x-request-id"])
    assert [(event["event"], event["reason"]) for event in events] == [("access", "conflict")]


def test_export_checkpoint_and_verification(server):
    admin = as_admin(server)
    as_lines = admin.send("GET", "/audit/export", event="role.saved").text.splitlines()
    as_csv = admin.send("GET", "/audit/export", event="role.saved", format="csv")
    assert as_csv.headers["content-disposition"] == 'attachment; filename="audit.csv"'
    targets = [row["target"] for row in csv.DictReader(as_csv.text.splitlines())]
    assert targets == [json.loads(line)["target"] for line in as_lines]
    assert "user_role:author" in targets
    assert admin("POST", "/audit/verifications", admin("POST", "/audit/checkpoints"))["intact"]


def test_the_stream_resumes_by_last_event_id_on_any_worker(server, make_server):
    admin = as_admin(server)
    events, position = admin.events("/audit/stream")
    assert events == []
    for name in ("one", "two"):
        server.run("roles", "create", name)
    elsewhere = as_admin(make_server())
    events, position = elsewhere.events("/audit/stream", position, event="role.saved")
    assert [data["target"] for _, data in events] == ["user_role:one", "user_role:two"]
    assert admin.events("/audit/stream", position, event="role.saved")[0] == []
    assert admin.send("GET", "/audit/stream", headers={"Last-Event-ID": "x"}).status_code == 400


def opened(stack, api, path):
    """The blocks of a stream, once it has begun."""
    response = stack.enter_context(
        api.http.stream("GET", api.server.url(path), headers=api.headers)
    )
    blocks = sse_blocks(response.iter_lines())
    assert "retry" in next(blocks)
    return blocks


def next_data(blocks):
    return next(block["data"] for block in blocks if "data" in block)


def test_open_streams_follow_other_processes_and_end_with_their_credential(real_server):
    server = real_server
    watcher, bo = new_admin(server, "vi", "viewer"), as_user(server, "bo")
    with ExitStack() as stack:
        audit = opened(stack, watcher, "/api/v1/admin/audit/stream?event=role.revoked")
        notices = opened(stack, bo, "/api/v1/account/events")
        server.run("roles", "revoke", "reader", "--user", "bo")
        assert next_data(audit)["details"]["role"] == next_data(notices)["role"] == "reader"

        server.run("roles", "revoke", "viewer", "--admin", "vi")
        server.run("users", "set-password", "bo", stdin=PASSWORD)
        for blocks in (audit, notices):
            rest = [block for block, _ in zip(blocks, range(30), strict=False)]
            assert len(rest) < 30
            assert not any("data" in block for block in rest)


@on_sqlite
def test_more_streams_than_a_worker_holds_leave_the_token_endpoint_free(real_server):
    token = (real_server.folder / "data" / "daemon.token").read_text().strip()
    daemon = Api(real_server, "", real_server.new_http(), token)
    with ExitStack() as stack:
        *held, one_too_many = (
            opened(stack, daemon, "/api/v1/admin/audit/stream?event=key.created")
            for _ in range(MAX_OPEN_STREAMS + 1)
        )
        assert len(list(one_too_many)) == 1  # it ends, and its client polls
        ok(real_server.web.refresh(real_server.web.tokens()))
        real_server.run("keys", "rotate")
        assert all(next_data(blocks)["event"] == "key.created" for blocks in held)
