"""The composition root: builds every part once, and hands each its dependencies."""

import threading
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import structlog

from authserver.access.link_requests import LinkRequests
from authserver.accounts.factors.passkeys import Passkeys
from authserver.accounts.factors.totp import Totp
from authserver.accounts.guesses import PasswordGuesses
from authserver.accounts.letter_templates import LetterTemplates
from authserver.accounts.letters import Letters
from authserver.accounts.links import Links
from authserver.accounts.passwords import Passwords
from authserver.accounts.sign_in import SignIn
from authserver.audit.chain import AuditChain
from authserver.audit.events import Event, record
from authserver.audit.key import AuditKeyStore
from authserver.audit.refusals import Refusals
from authserver.audit.tallies import Tallies
from authserver.core.clock import Clock
from authserver.core.database import Database, Transaction
from authserver.core.engines import connect, reconnect
from authserver.core.errors import AuthserverError, UnavailableError
from authserver.core.fetched_documents import FetchedDocuments
from authserver.core.keyring import Keyring
from authserver.core.languages import Languages
from authserver.core.mail import Delivery, Outbox, choose_transport
from authserver.core.mail.smtp import Smtp
from authserver.core.metrics import Metrics
from authserver.core.mounted import MountedSecrets
from authserver.core.outbound import Outbound
from authserver.core.rate_limits import build_limiter
from authserver.core.settings import Settings
from authserver.core.text_records import TextRecords
from authserver.core.tickets import Tickets
from authserver.federation.atproto_directory import AtprotoDirectory
from authserver.federation.kind import Tools
from authserver.federation.trips import Trips
from authserver.federation.upstream import Upstream
from authserver.manifest.applying import ApplyManifest
from authserver.oauth.authorizations import sign_out
from authserver.oauth.context import Context
from authserver.oauth.feed import Feed
from authserver.oauth.server import OAuthServer
from authserver.oauth.snapshots import Snapshots
from authserver.services.daemon_token import DaemonToken
from authserver.services.housekeeping import Housekeeping
from authserver.services.secret_keys import change_keys
from authserver.services.setup_link import announce_setup
from authserver.services.startup import Mode, prepare_database
from authserver.tokens.key_sources import KeySources
from authserver.tokens.rotation import KeyRotation

if TYPE_CHECKING:
    from authserver.core.redis_connection import RedisConnection

__all__ = ["Mode", "Services", "build_services", "prepare_to_serve", "seal_events"]

log = structlog.get_logger()


@dataclass(frozen=True)
class Services(Context):
    passwords: Passwords
    links: Links
    link_requests: LinkRequests
    key_rotation: KeyRotation
    apply_manifest: ApplyManifest
    oauth: OAuthServer
    feed: Feed
    upstream: Upstream
    audit_chain: AuditChain
    daemon_token: DaemonToken
    housekeeping: Housekeeping
    metrics: Metrics
    redis: "RedisConnection | None"
    draining: threading.Event  # set once the server has been told to stop


def build_services(settings: Settings, mode: Mode, clock: Clock | None = None) -> Services:
    """Opens no connection. The first snapshot prepares the database, whenever it can be reached."""
    clock = clock or Clock()
    database = Database(connect(settings), clock)
    keyring = Keyring.load(settings)
    passwords = Passwords(settings.passwords, [settings.host, settings.name])
    key_rotation = KeyRotation(keyring, settings.keys)
    audit_keys, refusals = AuditKeyStore(keyring), Refusals(database, clock)
    tallies = Tallies(database, clock)
    database.info.update({AuditKeyStore: audit_keys, Refusals: refusals, Tallies: tallies})
    metrics = database.info[Metrics] = Metrics(settings.data_dir)
    audit_chain = AuditChain(database, audit_keys, clock)
    prepare = partial(prepare_database, database, settings, key_rotation, audit_keys, mode)
    development = mode is Mode.DEVELOPMENT
    transport = choose_transport(settings.mail, development=development)
    outbox = Outbox(keyring, is_configured=transport is not None)
    delivery = Delivery(outbox, transport, database, clock, _record_dropped_mail)
    redis, tickets = _connect_redis(settings), Tickets(keyring, clock)
    limiter = build_limiter(settings, database, keyring, clock, redis)
    sign_in = SignIn(
        database=database,
        tickets=tickets,
        lifetimes=settings.lifetimes,
        guesses=PasswordGuesses(keyring, passwords, limiter, settings.limits),
        passkeys=Passkeys(settings, tickets),
        totp=Totp(tickets, settings.name),
        sign_out=sign_out,
    )
    languages = Languages(settings.brand.templates, settings.default_language)
    letters = Letters(outbox, settings, languages, LetterTemplates(settings))
    links = Links(letters, settings.lifetimes)
    database.info[Letters] = letters
    link_requests = LinkRequests(database, limiter, links)
    outbound = Outbound(settings.outbound)
    documents = FetchedDocuments(outbound, clock)
    atproto = AtprotoDirectory(outbound, documents, TextRecords(settings.outbound.timeout), clock)
    context = Context(
        settings=settings,
        clock=clock,
        database=database,
        keyring=keyring,
        snapshots=Snapshots(database, settings, keyring, clock, prepare),
        sign_in=sign_in,
        outbound=outbound,
        keys=KeySources(outbound, clock),
        atproto=atproto,
        limiter=limiter,
        outbox=outbox,
        languages=languages,
        tallies=tallies,
        development=development,
    )
    tools = Tools(settings, clock, outbound, documents, context.keys, atproto)
    daemon_token = DaemonToken(settings.data_dir, clock)
    node_jobs = (daemon_token.rotate_if_due, partial(announce_setup, context, only_if_new=True))
    mail_jobs = (link_requests.answer, delivery.deliver)
    mounted = MountedSecrets(settings, metrics)
    mounted.follow("database_url", use=partial(reconnect, database.engine))
    mounted.follow("secret_keys", use=partial(change_keys, database, keyring))
    mounted.follow("outbound.ca_certificates", use=lambda changed: outbound.use(changed.outbound))
    mounted.follow("mtls.ca_certificates")
    mounted.follow("metrics.token")
    draining, listeners = threading.Event(), []
    if redis:
        from authserver.core.wake_ups_in_redis import RedisWakeUps

        others = RedisWakeUps(database.wake_ups, redis, settings.issuer, clock)
        listeners.append(partial(others.listen, draining))
        mounted.follow("redis_url", use=redis.use)
    if isinstance(transport, Smtp):
        mounted.follow("mail.username", "mail.password", "mail.ca_certificates", use=transport.use)
    return Services(
        **vars(context),
        passwords=passwords,
        links=links,
        link_requests=link_requests,
        key_rotation=key_rotation,
        apply_manifest=ApplyManifest(database, settings, passwords, keyring),
        oauth=OAuthServer(context),
        feed=Feed(context),
        upstream=Upstream(tools, database, keyring, limiter, Trips(database, keyring)),
        audit_chain=audit_chain,
        daemon_token=daemon_token,
        metrics=metrics,
        redis=redis,
        draining=draining,
        housekeeping=Housekeeping(
            context,
            key_rotation,
            audit_chain,
            refusals,
            metrics,
            mounted,
            node_jobs,
            mail_jobs,
            listeners,
            exit_jobs=(delivery.stop,),
        ),
    )


def _connect_redis(settings: Settings) -> "RedisConnection | None":
    if settings.redis_url is None:
        return None
    from authserver.core.redis_connection import RedisConnection

    return RedisConnection(settings)


def _record_dropped_mail(tx: Transaction, reason: str, recipient: str | None) -> None:
    record(tx, Event.MAIL, None, refused=reason, to=recipient)


def prepare_to_serve(services: Services) -> None:
    """Raises StartupError for what an operator must mend. A database that is away may yet come."""
    if services.database.engine.dialect.name != "sqlite" and not services.settings.secret_keys:
        log.warning(
            "the secret key is in this node's data_dir alone: set secret_keys, or keep that folder"
        )
    services.daemon_token.rotate_if_due()
    try:
        services.snapshots.fresh()
        announce_setup(services)
        seal_events(services)
    except UnavailableError as error:
        log.warning("not ready, and will keep trying", cause=str(error))
    services.database.engine.dispose()  # a connection must not cross a fork


def seal_events(services: Services) -> None:
    """For a process without housekeeping. Its work is committed, whether or not this succeeds."""
    try:
        services.audit_chain.seal()
    except AuthserverError as error:
        log.warning("audit events are not sealed yet", cause=str(error))
