"""A scrape: the node's counts, and what the database says now, in Prometheus's text format."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client import Metric as Family
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from sqlalchemy import func, select

from authserver.accounts.logout_outbox import LogoutNotice
from authserver.core.errors import AuthserverError
from authserver.core.mail.outbox import OutboxRow
from authserver.core.metrics import BUCKET_SECONDS, Counts, Metric
from authserver.services import Services

CONTENT_TYPE = CONTENT_TYPE_PLAIN_0_0_4

_COUNTERS = {
    Metric.TOKENS: ("Answers with tokens.", ["grant_type"]),
    Metric.SIGN_INS: ("Completed sign-ins.", []),
    Metric.REFUSALS: ("Refusals, in the audit log's words.", ["action", "reason"]),
    Metric.TURNED_AWAY: ("Requests that met a limit or an outage.", ["cause"]),
    Metric.RELOADS: ("Changes of mounted secrets, for each worker.", ["setting", "outcome"]),
}
_BOUNDS = [*(str(float(seconds)) for seconds in BUCKET_SECONDS), "+Inf"]


def scrape(services: Services) -> bytes:
    return generate_latest(_Collector(services))


@dataclass(frozen=True)
class _Collector:
    services: Services

    def collect(self) -> Iterator[Family]:
        totals = self.services.metrics.totals()
        yield from _requests(totals)
        for metric, (meaning, labels) in _COUNTERS.items():
            counter = CounterMetricFamily(f"authserver_{metric}", meaning, labels=labels)
            for label_values, (count,) in _series(totals, metric) or (
                [] if labels else [([], [0])]
            ):
                counter.add_metric(label_values, count)
            yield counter
        try:
            backlogs = _backlogs(self.services)
        except AuthserverError:
            backlogs = []
        yield from backlogs
        yield _gauge("database_up", "Whether the database answers.", bool(backlogs))
        if (redis := self.services.redis) is not None:
            yield _gauge("redis_up", "Whether Redis answers.", redis.answers())


def _series(totals: Counts, metric: Metric) -> list[tuple[list[str], list[float]]]:
    return sorted((labels, values) for (name, *labels), values in totals.items() if name == metric)


def _requests(totals: Counts) -> Iterator[Family]:
    labels = ["route", "status"]
    counter = CounterMetricFamily("authserver_requests", "Requests answered.", labels=labels)
    histogram = HistogramMetricFamily(
        "authserver_request_duration_seconds", "Time until the answer began.", labels=labels
    )
    for label_values, (*buckets, seconds) in _series(totals, Metric.REQUESTS):
        counter.add_metric(label_values, sum(buckets))
        histogram.add_metric(
            label_values, [*zip(_BOUNDS, accumulate(buckets), strict=True)], seconds
        )
    yield from (counter, histogram)


def _backlogs(services: Services) -> list[Family]:
    services.snapshots.current()  # the database may not be prepared yet
    with services.database.read() as session:
        mail, logouts = (
            session.scalar(select(func.count()).select_from(table)) or 0
            for table in (OutboxRow, LogoutNotice)
        )
    oldest = services.audit_chain.state().oldest_unsealed_at
    lag = 0 if oldest is None else max(0, services.clock.now() - oldest)
    return [
        _gauge("mail_outbox_depth", "Mail that waits to be sent.", mail),
        _gauge("logout_outbox_depth", "Back-channel logouts that wait to be sent.", logouts),
        _gauge("audit_seal_lag_seconds", "The age of the oldest unsealed audit event.", lag),
    ]


def _gauge(name: str, meaning: str, value: float) -> Family:
    return GaugeMetricFamily(f"authserver_{name}", meaning, value=value)
