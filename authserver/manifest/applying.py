"""Makes the database match a manifest, in one transaction, through the ordinary operations."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from authserver.access.grants import Source, holder_of, set_roles
from authserver.access.resources import save_resource
from authserver.access.roles import RoleSpec, parents_first, role_faults, save_role
from authserver.accounts.directory import (
    AccountSpec,
    create_account,
    find_by_username,
    update_profile,
)
from authserver.accounts.models import AccountKind
from authserver.accounts.passwords import Passwords
from authserver.core.changes import SECRET, Change, compare
from authserver.core.database import Database, Origin, Transaction
from authserver.core.errors import InputError
from authserver.core.settings import Settings
from authserver.core.state import lock_state
from authserver.manifest.reading import Manifest, entry_label
from authserver.oauth.activities import save_activity
from authserver.oauth.clients import client_faults, save_client

_ROLE_SECTIONS = {"roles": AccountKind.USER, "admin_roles": AccountKind.ADMIN}
_ACCOUNT_SECTIONS = {AccountKind.USER: "users", AccountKind.ADMIN: "admins"}

Step = tuple[str, str, Callable[[], Change]]  # section, name, operation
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

    def __call__(
        self, origin: Origin, path: Path, manifest: Manifest, *, dry_run: bool = False
    ) -> list[EntryChange]:
        """Returns what changed. A dry run does all the work, and then rolls it back."""
        hashes = {} if dry_run else self._hash_new_passwords(manifest)
        changes: list[EntryChange] = []
        faults: list[str] = []
        with self.database.write(origin) as tx:
            lock_state(tx)
            # A stage stops the later ones, whose faults would only be echoes of its own.
            for stage in self._stages(tx, manifest, hashes, faults):
                faults.extend(_run(stage, changes))
                if faults:
                    break
            else:
                faults.extend(_dangling_references(tx))
            if faults:
                raise InputError("\n".join(f"{path}: {fault}" for fault in faults))
            if dry_run:
                tx.rollback()
        return changes

    def _stages(
        self, tx: Transaction, manifest: Manifest, hashes: PasswordHashes, faults: list[str]
    ) -> Iterator[Sequence[Step]]:
        settings = self.settings
        yield [
            ("resources", spec.audience, partial(save_resource, tx, settings, spec))
            for spec in manifest.resources
        ]
        yield [
            (section, spec.name, partial(save_role, tx, kind, spec))
            for section, kind in _ROLE_SECTIONS.items()
            for spec in _in_order_of_inheritance(section, getattr(manifest, section), faults)
        ]
        steps: list[Step] = [
            ("clients", spec.client_id, partial(save_client, tx, settings, spec, Source.MANIFEST))
            for spec in manifest.clients
        ]
        steps += [
            ("activities", spec.id, partial(save_activity, tx, settings, spec))
            for spec in manifest.activities
        ]
        for kind, spec, roles in _accounts(manifest):
            save = partial(_save_account, tx, kind, spec, roles, hashes.get((kind, spec.username)))
            steps.append((_ACCOUNT_SECTIONS[kind], spec.username, save))
        yield steps

    def _hash_new_passwords(self, manifest: Manifest) -> PasswordHashes:
        """Before the transaction, which would otherwise hold its lock for all that time."""
        with self.database.read() as session:
            new = {
                (kind, spec.username): spec.password.get_secret_value()
                for kind, spec, _ in _accounts(manifest)
                if spec.password and find_by_username(session, kind, spec.username) is None
            }
        return {account: self.passwords.hash(password) for account, password in new.items()}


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
    """A password is used when the account is created, and never overwrites a later change."""
    if account := find_by_username(tx, kind, spec.username):
        change = update_profile(tx, account, spec)
    else:
        account = create_account(tx, kind, spec, password_hash)
        change = compare(None, spec.profile() | {"password": spec.password and SECRET})
    return change + set_roles(tx, holder_of(tx, account), kind, roles, Source.MANIFEST)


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


def _dangling_references(tx: Transaction) -> Iterator[str]:
    """Over the whole database, since the manifest may take away what another one relies on."""
    for section, kind in _ROLE_SECTIONS.items():
        for name, cause in role_faults(tx, kind):
            yield f"{entry_label(section, name)}: {cause}"
    for client_id, cause in client_faults(tx):
        yield f"{entry_label('clients', client_id)}: {cause}"
