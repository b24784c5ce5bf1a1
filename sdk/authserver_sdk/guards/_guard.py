"""The one check that every framework's guard makes."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from ipaddress import ip_network
from posixpath import normpath

from .._jws import is_plain_jwt
from ..principal import Credential, Principal
from ..result import Reason, Result, Status
from ..verifier import Verifier
from ._admission import Admission
from ._api_keys import KEY_PREFIX, ApiKeys, KeyChecker
from ._call import Answer, Call
from ._challenges import Challenges
from ._decision import authorize
from ._development import DevelopmentBypass
from ._metadata import ResourceMetadata
from ._principals import configured_principal
from ._rate_limits import RateLimits
from ._refusals import DeniedError, bad_proof, bad_token, unavailable, undeclared
from ._rules import Rule, names, public
from ._senders import ClientCertificates, Presented, Senders
from ._service_jwts import ServiceJwts, method_called
from ._service_secret import HEADER, ServiceSecret, wrong_secret

logger = logging.getLogger("authserver_sdk")


class Guard:
    """Takes the first that a request has of: a token, `X-Service-Auth`, and nothing.

    `paths` gives a rule to a path and everything under it. `scopes` are published in the resource's
    metadata. `trusted_proxies` are the networks whose `X-Forwarded-For` counts.
    `public_origin` is where clients address the API, if that is not the audience's origin.
    """

    def __init__(
        self,
        verifier: Verifier,
        *,
        anonymous_abilities: Iterable[str] = (),
        paths: Mapping[str, Rule] | None = None,
        scopes: Iterable[str] = (),
        service_secret: ServiceSecret | None = None,
        service_jwts: ServiceJwts | None = None,
        api_keys: ApiKeys | None = None,
        rate_limits: RateLimits | None = None,
        trusted_proxies: Iterable[str] = (),
        public_origin: str | None = None,
        client_certificates: ClientCertificates | None = None,
        development: DevelopmentBypass | None = None,
    ) -> None:
        for path, rule in (paths or {}).items():
            if not path.startswith("/") or set("*{<") & set(path) or not isinstance(rule, Rule):
                raise ValueError(f"paths maps literal paths from / to rules; got {path!r}")
        if verifier.bound_only and api_keys:
            raise ValueError("An API key is bound to no sender, so api_keys excludes bound_only")
        if verifier.bound_only and service_jwts:
            raise ValueError("service_jwts are bound to no sender, and so exclude bound_only")
        self._verifier = verifier
        self._anonymous = configured_principal(
            Credential.ANONYMOUS, None, None, anonymous_abilities
        )
        self._paths = [(path.rstrip("/") + "/", rule) for path, rule in (paths or {}).items()]
        self._service_secret, self._jwts = service_secret, service_jwts
        self._keys = KeyChecker(api_keys, verifier) if api_keys else None
        self._rate_limits = rate_limits
        self._proxies = [ip_network(proxy) for proxy in names("trusted_proxies", trusted_proxies)]
        self._development = development
        self._senders = Senders(
            verifier.audience, public_origin, client_certificates, self._proxies
        )
        self.metadata, self._challenges = _describe(
            verifier, self._senders, names("scopes", scopes)
        )

    def rules_at(self, path: str) -> list[Rule]:
        return [rule for prefix, rule in self._paths if (path + "/").startswith(prefix)]

    def check(self, call: Call, declared: Sequence[Rule]) -> Admission | Answer:
        """Admit the request, or give the answer to send in place of its view's."""
        rules = [*self.rules_at(call.path), *declared]
        try:
            if early := self._before_credentials(call, rules):
                return early
            caller = self._identify(call)
            if self._rate_limits:
                self._rate_limits.count(caller, self._source(call), self._verifier.audience)
            return self._admit(caller, call, rules)
        except DeniedError as denial:
            return denial.answer(self._challenges, call.authorization[0])

    async def check_async(self, call: Call, declared: Sequence[Rule]) -> Admission | Answer:
        """As `check`, without blocking the event loop."""
        rules = [*self.rules_at(call.path), *declared]
        try:
            if early := self._before_credentials(call, rules):
                return early
            caller = await self._identify_async(call)
            if self._rate_limits:
                source = self._source(call)
                await self._rate_limits.count_async(caller, source, self._verifier.audience)
            return self._admit(caller, call, rules)
        except DeniedError as denial:
            return denial.answer(self._challenges, call.authorization[0])

    def _before_credentials(self, call: Call, rules: Sequence[Rule]) -> Answer | None:
        # A preflight has no credential. Anyone can send one, so it must not reach a guarded view.
        if call.is_preflight and set(rules) != {public}:
            return Answer(204, {})
        if self._hides_from_a_path(call.path):
            logger.warning("Denied %.200r, another spelling of a path with a rule", call.path)
            raise undeclared()
        if not rules:
            logger.warning("Denied %.20r at %.200r, which has no rule", call.method, call.path)
            raise undeclared()
        return None

    def _hides_from_a_path(self, path: str) -> bool:
        """A handler of files would resolve dots and doubled slashes, and a disk may ignore case."""
        resolved = normpath("/" + path.replace("\\", "/").lstrip("/")).lower() + "/"
        return any(
            rule != public
            and resolved.startswith(prefix.lower())
            and not (path + "/").startswith(prefix)
            for prefix, rule in self._paths
        )

    def _identify(self, call: Call) -> Principal:
        if sent := self._senders.presented(call):
            if sent.token.startswith(KEY_PREFIX):
                return _holder(self._key_checker(call, sent).check(sent.token, self._source(call)))
            if self._jwts and is_plain_jwt(sent.token):
                result = self._jwts.verifier.verify(sent.token, method=method_called(call, sent))
                return self._jwts.caller(_holder(result))
            return _holder(
                self._verifier.verify(sent.token, dpop=sent.dpop, certificate=sent.certificate)
            )
        if HEADER in call.headers:
            return self._secret_checker().check(call.headers[HEADER])
        return self._stranger(call)

    async def _identify_async(self, call: Call) -> Principal:
        if sent := self._senders.presented(call):
            if sent.token.startswith(KEY_PREFIX):
                keys = self._key_checker(call, sent)
                return _holder(await keys.check_async(sent.token, self._source(call)))
            if self._jwts and is_plain_jwt(sent.token):
                return self._jwts.caller(await _verify_signer_once(self._jwts, call, sent))
            return await self._verify_once(call, sent)
        if HEADER in call.headers:
            return await self._secret_checker().check_async(call.headers[HEADER])
        return self._stranger(call)

    async def _verify_once(self, call: Call, sent: Presented) -> Principal:
        question = self._verifier, sent
        if question not in call.verified:
            result = await self._verifier.verify_async(
                sent.token, dpop=sent.dpop, certificate=sent.certificate
            )
            call.verified[question] = _holder(result)
        return call.verified[question]

    def _key_checker(self, call: Call, sent: Presented) -> KeyChecker:
        if sent.dpop:
            raise bad_token("An API key needs the Bearer scheme.")
        if self._keys is None:
            raise bad_token("This API does not take API keys.")
        if "origin" in call.headers or "referer" in call.headers:
            raise bad_token("An API key is not accepted from a browser.")
        return self._keys

    def _secret_checker(self) -> ServiceSecret:
        if self._service_secret is None:
            raise wrong_secret()
        return self._service_secret

    def _stranger(self, call: Call) -> Principal:
        return (self._development and self._development.check(call)) or self._anonymous

    def _source(self, call: Call) -> str:
        return call.source(self._proxies)

    def _admit(self, caller: Principal, call: Call, rules: Sequence[Rule]) -> Admission:
        authorize(caller, rules, call, self._anonymous, self._verifier.clock())
        return Admission(caller, rules)


async def _verify_signer_once(jwts: ServiceJwts, call: Call, sent: Presented) -> Principal:
    question, method = (jwts.verifier, sent), method_called(call, sent)
    if question not in call.verified:
        result = await jwts.verifier.verify_async(sent.token, method=method)
        call.verified[question] = _holder(result)
    return call.verified[question]


def _describe(
    verifier: Verifier, senders: Senders, scopes: Sequence[str]
) -> tuple[ResourceMetadata, Challenges]:
    """What clients are told that the API accepts."""
    algorithms = verifier.proof_algorithms if senders.takes_proofs else ()
    needs_dpop = verifier.bound_only and not senders.takes_certificates
    if needs_dpop and not algorithms:
        raise ValueError("bound_only needs a URL as audience, public_origin or client_certificates")
    bindings = {
        "dpop_signing_alg_values_supported": algorithms,
        "dpop_bound_access_tokens_required": needs_dpop,
        "tls_client_certificate_bound_access_tokens": senders.takes_certificates,
    }
    metadata = ResourceMetadata(verifier.issuer, verifier.audience, scopes, bindings)
    always = {"realm": verifier.audience}
    if metadata.url:
        always["resource_metadata"] = metadata.url
    return metadata, Challenges(always, algorithms, takes_bearer=not needs_dpop)


def _holder(result: Result) -> Principal:
    if result.principal is not None:
        return result.principal
    # `detail` may tell of the service's own network, so it stays in the log. A proof's does not.
    logger.info("Refused a token: %s", result.detail)
    if result.status is Status.UNAVAILABLE:
        raise unavailable()
    if result.reason in (Reason.BAD_PROOF, Reason.REPLAYED_PROOF):
        raise bad_proof(f"The request is refused: {result.detail}.")
    raise bad_token(f"The token is refused: {result.reason}.")
