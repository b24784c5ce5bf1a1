"""Makes the database match a manifest, in one transaction, through the ordinary operations."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path

from authserver.access import people
from authserver.access.attribute_edits import set_attributes
from authserver.access.grants import holder_of, set_roles
from authserver.access.inheritance import parents_first
from authserver.access.resources import save_resource
from authserver.access.role_spec import ROLE_FIELDS, RoleSpec
from authserver.access.roles import save_role
from authserver.access.runtime_settings import save_runtime_settings
from authserver.accounts.directory import AccountSpec, Profile, find_by_username
from authserver.accounts.models import AccountKind
from authserver.accounts.names import same_mailbox
from authserver.accounts.passwords import Passwords
from authserver.core.changes import SECRET, Change, columns_of, compare
from authserver.core.database import Database, Origin, Source, Transaction
from authserver.core.errors import ConflictError, InputError
from authserver.core.keyring import Keyring
from authserver.core.settings import Settings
from authserver.federation.providers import save_provider
from authserver.manifest.pruning import removals
from authserver.manifest.reading import Manifest, Step, UserEntry, entry_label
from authserver.oauth.activities import save_activity
from authserver.oauth.clients import save_client
from authserver.oauth.configuration import dangling_references, revoking_what_roles_lose

_ACCOUNT_SECTIONS = {AccountKind.USER: "users", AccountKind.ADMIN: "admins"}

PasswordHashes = Mapping[tuple[AccountKind, str], str]


@dataclass(frozen=True)
class EntryChange:
    section: str
    name: str
    change: Change


@dataclass(frozen=True)
class ApplyManifest:
    database: Database
    settings: Settings
    passwords: Passwords
    keyring: Keyring

    def __call__(
        self,
        origin: Origin,
        path: Path,
        manifest: Manifest,
        *,
        dry_run: bool = False,
        prune: bool = False,
    ) -> list[EntryChange]:
        """Returns what changed. A dry run does all the work, and then rolls it back."""
        changes: list[EntryChange] = []
        passwords, faults = self._new_passwords(manifest)
        # Before the transaction, which would otherwise hold its lock for all that time.
        hashing = {} if dry_run or faults else passwords
        hashes = {account: self.passwords.hash(password) for account, password in hashing.items()}
        with self.database.write(replace(origin, source=Source.MANIFEST)) as tx:
            with revoking_what_roles_lose(tx, self.settings):
                # A stage stops the later ones, whose faults would only be echoes of its own.
                stages = self._stages(tx, manifest, hashes, faults)
                for stage in chain(stages, removals(tx, manifest) if prune else ()):
                    faults.extend(_run(stage, changes))
                    if faults:
                        break
                else:
                    dangling = dangling_references(tx)
                    faults.extend(
                        f"{entry_label(section, name)}: {why}" for section, name, why in dangling
                    )
                if faults:
                    raise InputError("\n".join(f"{path}: {fault}" for fault in faults))
            if dry_run:
                tx.rollback()
        return changes

    def _stages(
        self, tx: Transaction, manifest: Manifest, hashes: PasswordHashes, faults: list[str]
    ) -> Iterator[Sequence[Step]]:
        settings = self.settings
        yield [("settings", "", partial(save_runtime_settings, tx, manifest.settings))]
        yield [
            ("resources", spec.audience, partial(save_resource, tx, settings, spec))
            for spec in manifest.resources
        ]
        yield [
            (section, spec.name, partial(save_role, tx, kind, spec))
            for kind, section in ROLE_FIELDS.items()
            for spec in _in_order_of_inheritance(section, getattr(manifest, section), faults)
        ]
        steps: list[Step] = [
            ("clients", spec.client_id, partial(save_client, tx, settings, spec))
            for spec in manifest.clients
        ]
        steps += [
            ("providers", spec.id, partial(save_provider, tx, self.keyring, spec))
            for spec in manifest.providers
        ]
        steps += [
            ("activities", spec.id, partial(save_activity, tx, settings, spec))
            for spec in manifest.activities
        ]
        for kind, spec, roles in _accounts(manifest):
            save = partial(_save_account, tx, kind, spec, roles, hashes.get((kind, spec.username)))
            steps.append(
                (
                    _ACCOUNT_SECTIONS[kind],
                    spec.username,
                    partial(_unless_a_stranger, tx, kind, spec, save),
                )
            )
        yield steps

    def _new_passwords(
        self, manifest: Manifest
    ) -> tuple[dict[tuple[AccountKind, str], str], list[str]]:
        """Those of the accounts that would be created, and the faults in them."""
        passwords, faults = {}, []
        with self.database.read() as session:
            for kind, spec, _ in _accounts(manifest):
                if spec.password and find_by_username(session, kind, spec.username) is None:
                    password = passwords[kind, spec.username] = spec.password.get_secret_value()
                    try:
                        self.passwords.check_new(password, spec.username, spec.email, spec.name)
                    except InputError as error:
                        entry = entry_label(_ACCOUNT_SECTIONS[kind], spec.username)
                        faults.append(f"{entry}: {error}")
        return passwords, faults


def _run(steps: Sequence[Step], changes: list[EntryChange]) -> list[str]:
    """Returns the faults. A step that failed is tried again while others succeed, since a later
    entry may give up the address that an earlier one takes."""
    while True:
        failed: list[Step] = []
        faults: list[str] = []
        for section, name, operation in steps:
            try:
                if change := operation():
                    changes.append(EntryChange(section, name, change))
            except InputError as error:
                failed.append((section, name, operation))
                faults.append(f"{entry_label(section, name)}: {error}")
        if len(failed) in (0, len(steps)):
            return faults
        steps = failed


def _accounts(manifest: Manifest) -> Iterator[tuple[AccountKind, AccountSpec, Sequence[str]]]:
    yield from ((AccountKind.USER, entry, entry.roles) for entry in manifest.users)
    yield from ((AccountKind.ADMIN, entry, entry.admin_roles) for entry in manifest.admins)


def _save_account(
    tx: Transaction,
    kind: AccountKind,
    spec: AccountSpec,
    roles: Sequence[str],
    password_hash: str | None,
) -> Change:
    """The password is used at creation only, and the profile yields to the owner's changes."""
    if account := find_by_username(tx, kind, spec.username):
        chosen = columns_of(account, account.chosen_by_owner)
        change = people.update(tx, account, Profile.of(**spec.profile() | chosen))
    else:
        account = people.create(tx, kind, spec, password_hash)
        change = compare(None, spec.profile() | {"password": spec.password and SECRET})
    if isinstance(spec, UserEntry):
        attributes = set_attributes(tx, account, spec.attributes).fields
        change += Change(False, {f"attributes.{name}": pair for name, pair in attributes.items()})
    return change + set_roles(tx, holder_of(tx, account), kind, roles)


def _unless_a_stranger(
    tx: Transaction, kind: AccountKind, spec: AccountSpec, save: Callable[[], Change]
) -> Change:
    """Anyone can sign up under a name that a manifest is about to give roles to."""
    account = find_by_username(tx, kind, spec.username)
    if account is None or not account.signed_up:
        return save()
    if account.email_verified and same_mailbox(account.email, spec.email):
        if change := save():
            account.signed_up = False  # the operator has taken it for the one meant
        return change
    with tx.begin_nested():  # or a second try would find nothing to change
        if change := save():
            raise ConflictError(
                "someone signed up under this name, and has not proved this entry's address. "
                "Rename that account with `users update`, or give the entry its verified address."
            )
    return change


def _in_order_of_inheritance(
    section: str, specs: Sequence[RoleSpec], faults: list[str]
) -> list[RoleSpec]:
    by_name = {spec.name: spec for spec in specs}
    try:
        order = parents_first({spec.name: spec.inherits for spec in specs})
    except InputError as error:
        faults.append(f"[[{section}]]: {error}")
        return []
    return [by_name[name] for name in order if name in by_name]
