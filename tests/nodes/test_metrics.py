"""/metrics."""

import os
import signal
import sys

from tests.mail.support import queue
from tests.nodes.support import SCRAPED, SCRAPER, Scrape, workers_of
from tests.support.application import ok
from tests.support.front_end import FrontEnd, signed_in
from tests.support.programs import ROOT, free_port, on_sqlite, wait_until
from tests.support.servers import InProcessServer

pytestmark = on_sqlite


def test_only_the_token_of_the_settings_opens_them(make_server):
    unset, server = make_server(), make_server(metrics__token=SCRAPER)
    access_token = ok(server.indexer.own_token())["access_token"]
    for asked, token, why in (
        (unset, SCRAPER, "metrics.token"),
        (unset, "", "Send an access token"),
        (server, "", "Send an access token"),
        (server, SCRAPER[:-1], "metrics.token"),
        (server, access_token, "metrics.token"),
    ):
        response = asked.get("/metrics", headers={"Authorization": f"Bearer {token}"})
        assert (response.status_code, why in response.text) == (401, True)
    assert Scrape(server)("database_up") == 1


def test_they_count_what_happened_and_no_label_comes_from_a_request(make_server, mailbox):
    server = make_server(metrics__token=SCRAPER, limits__failed_sign_ins="1", **mailbox.settings)
    ok(server.web.refresh(server.web.tokens()))
    for _ in range(3):
        ok(server.indexer.own_token())
    server.declare("spa", client_secret=None, first_party=True)
    signed_in(server).auth("POST", "/token", {"client_id": "spa"})
    server.indexer.token("strange")
    for path in ("/strange", "/api/v1/admin/users/strange", "/oauth/register/strange"):
        server.get(path)
    assert [FrontEnd(server).try_login("strange", "x").status_code for _ in range(2)] == [401, 429]
    queue(server)
    server.clock.advance(seconds=7)

    scrape = Scrape(server)

    assert "strange" not in scrape.text
    grants = ("authorization_code", "refresh_token", "client_credentials", "session")
    assert [scrape("tokens_total", grant_type=each) for each in grants] == [1, 1, 3, 1]
    assert scrape("sign_ins_total") == 2
    assert scrape("turned_away_total", cause="rate_limited") == 1
    assert scrape("refusals_total", action="token", reason="grant_type_unsupported") == 1
    for route in ("unmatched", "/api/v1/admin/users/{account}", "/oauth/register/{client_id}"):
        assert scrape("requests_total", route=route, status="4xx") == 1
    issued = {"route": "/oauth/token", "status": "2xx"}
    assert scrape("request_duration_seconds_bucket", le="+Inf", **issued) == 5
    assert scrape("request_duration_seconds_sum", **issued) > 0
    assert (scrape("mail_outbox_depth"), scrape("audit_seal_lag_seconds") >= 7) == (1, True)
    server.services.housekeeping.run_once()
    scrape = Scrape(server)
    assert (scrape("mail_outbox_depth"), scrape("audit_seal_lag_seconds")) == (0, 0)


def test_they_answer_in_an_outage_and_after_their_file_is_damaged(database, tmp_path, stopping):
    away = {
        "AUTHSERVER_DATABASE_URL": f"postgresql://test@127.0.0.1:{free_port()}/test",
        "AUTHSERVER_REDIS_URL": f"redis://127.0.0.1:{free_port()}",
    }
    server = stopping(InProcessServer(database | SCRAPED | away, tmp_path))
    (tmp_path / "data" / "metrics.json").write_text("[[0.0005, 0.0")
    server.indexer.own_token()
    scrape = Scrape(server)
    assert (scrape("database_up"), scrape("redis_up"), scrape("mail_outbox_depth")) == (0, 0, None)
    assert scrape("turned_away_total", cause="unavailable") == 1


def issue_and_await(server, total):
    for _ in range(20):  # each on a connection of its own, which any worker may get
        server.http.headers["Connection"] = "close"
        ok(server.indexer.own_token())
    wait_until(lambda: Scrape(server)("tokens_total") == total, f"{total} tokens")


def kill_and_await_another(server, worker):
    os.kill(worker, signal.SIGKILL)
    wait_until(lambda: len(workers_of(server) - {worker}) == 2, "a new worker")


def test_they_cover_all_workers_and_outlive_them(database, start_server):
    server = start_server(database | SCRAPED, "--workers", 2).ready()
    issue_and_await(server, 20)
    for worker in workers_of(server):
        kill_and_await_another(server, worker)
    issue_and_await(server.ready(), 40)


def test_they_cover_gunicorns_workers(database, start_server):
    gunicorn = [sys.executable, "-m", "gunicorn", "--bind", "127.0.0.1:{port}", "--preload"]
    command = [*gunicorn, "--pythonpath", ROOT, "--workers", "2", "wsgi:app"]
    variables = database | SCRAPED | {"HOME": database["AUTHSERVER_DATA_DIR"]}
    issue_and_await(start_server(variables, command=command).ready(), 20)
