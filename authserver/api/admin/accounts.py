"""Users and admins."""

from typing import Any

from sqlalchemy import select

from authserver.access import people
from authserver.access.attribute_edits import set_attributes
from authserver.access.persona_search import search_personas
from authserver.accounts.attributes import AttributeName, AttributeValue
from authserver.accounts.directory import AccountSpec, Profile, get_account
from authserver.accounts.models import Account, AccountKind
from authserver.accounts.names import same_mailbox
from authserver.accounts.passwords import NewPassword
from authserver.accounts.personas import personas_of
from authserver.accounts.search import starting_with
from authserver.api.account.personas import LOOKUPS, PersonaView, Search
from authserver.api.caller import Caller
from authserver.api.operations import ADMIN_PREFIX, Operations
from authserver.api.shapes import (
    Page,
    Paging,
    View,
    changes_to,
    merged,
    paginate,
    read_cursor,
    write_cursor,
)
from authserver.core.changes import columns_of
from authserver.core.errors import ForbiddenError
from authserver.core.fields import Spec, Text, Time

api = Operations(ADMIN_PREFIX)

ProfileChanges: Any = changes_to(Profile)


class AccountView(View):
    id: str
    username: str
    email: str | None
    email_verified: bool
    name: str | None
    disabled: bool
    attributes: dict[str, Any]
    managed: bool
    created_at: Time


class AccountFilter(Paging):
    starts_with: Text | None = None
    disabled: bool | None = None


class Password(Spec):
    password: NewPassword


class AttributeChanges(Spec):
    attributes: dict[AttributeName, AttributeValue | None]


def _declare(kind: AccountKind) -> None:
    group = f"{kind}s"
    one = f"/{group}/{{account}}"
    reads, updates = f"{group}:read", f"{group}:update"

    @api(
        f"GET /{group}",
        reads,
        command=f"{group} list",
        columns=("username", "email", "name", "disabled", "id"),
    )
    def list_accounts(caller: Caller, query: AccountFilter) -> Page[AccountView]:
        """List accounts, by username. A search is in the order of the names that matched."""
        rows, view = select(Account).filter_by(kind=kind), AccountView.model_validate
        if query.disabled is not None:
            since = Account.disabled_at
            rows = rows.where(since.is_not(None) if query.disabled else since.is_(None))
        with caller.read() as session:
            if not query.starts_with:
                return paginate(session, rows, [Account.username_key], query, view)
            after = "" if query.cursor is None else read_cursor(query.cursor, [str])[0]
            found = starting_with(session, rows, query.starts_with, after, query.limit + 1)
        shown = found[: query.limit]
        cursor = write_cursor([shown[-1][0]]) if len(found) > len(shown) else None
        return Page(items=[view(account) for _, account in shown], next_cursor=cursor)

    @api(
        f"POST /{group}",
        f"{group}:create",
        status=201,
        changes_credentials=kind is AccountKind.ADMIN,
    )
    def create(caller: Caller, body: AccountSpec) -> AccountView:
        """Create an account."""
        password, hash_ = body.password, caller.services.passwords.hash_new
        names = body.username, body.email, body.name
        password_hash = hash_(password.get_secret_value(), *names) if password else None
        with caller.write() as tx:
            return AccountView.model_validate(people.create(tx, kind, body, password_hash))

    @api(f"GET {one}", reads, command=f"{group} show")
    def show(caller: Caller, account: str) -> AccountView:
        """Show an account, by its id, username or address."""
        with caller.read() as session:
            return AccountView.model_validate(get_account(session, kind, account))

    @api(f"PATCH {one}", updates, command=f"{group} update")
    def update(caller: Caller, account: str, body: ProfileChanges) -> AccountView:
        """Change an account's profile. A new address is unverified unless it is said to be."""
        with caller.write() as tx:
            row = get_account(tx, kind, account)
            present = columns_of(row, Profile.model_fields)
            if not same_mailbox(merged(present, body)["email"], row.email):
                present["email_verified"] = False
            changed = people.update(tx, row, Profile.of(**merged(present, body))).fields
            row.chosen_by_owner = [name for name in row.chosen_by_owner if name not in changed]
            return AccountView.model_validate(row)

    @api(f"DELETE {one}", f"{group}:delete")
    def delete(caller: Caller, account: str) -> None:
        """Remove an account, with its grants, sessions and tokens."""
        with caller.write() as tx:
            people.delete(tx, get_account(tx, kind, account))

    @api(f"PUT {one}/disabled", updates, command=f"{group} disable")
    def disable(caller: Caller, account: str) -> None:
        """End an account's sessions and tokens, and refuse its sign-ins."""
        with caller.write() as tx:
            people.disable(tx, get_account(tx, kind, account))

    @api(f"DELETE {one}/disabled", updates, command=f"{group} enable")
    def enable(caller: Caller, account: str) -> None:
        """Let a disabled account sign in again."""
        with caller.write() as tx:
            people.enable(tx, get_account(tx, kind, account))

    @api(f"PUT {one}/password", updates, changes_credentials=True)
    def set_password(caller: Caller, account: str, body: Password) -> None:
        """Set a password. It ends the account's sessions and tokens."""
        with caller.read() as session:
            names = get_account(session, kind, account).names
        password_hash = caller.services.passwords.hash_new(body.password.get_secret_value(), *names)
        with caller.write() as tx:
            people.set_password(tx, get_account(tx, kind, account), password_hash)


for _kind in AccountKind:
    _declare(_kind)


@api(
    "PATCH /users/{account}/attributes",
    "users:update",
    command="users set-attributes",
    delegable=True,
)
def write_attributes(caller: Caller, account: str, body: AttributeChanges) -> None:
    """Set some of a user's attributes. A null removes one."""
    is_delegated = set(body.attributes) <= set(caller.manages.attributes) and body.attributes
    if not (caller.origin.holds("users:update") or is_delegated):
        raise ForbiddenError(
            "not_delegated", "these attributes are not yours to write", "users:update"
        )
    with caller.write() as tx:
        set_attributes(tx, get_account(tx, AccountKind.USER, account), body.attributes)


@api("GET /users/{account}/personas", "users:read", command="users personas")
def personas(caller: Caller, account: str) -> Page[PersonaView]:
    """List a user's personas."""
    with caller.read() as session:
        own = personas_of(session, get_account(session, AccountKind.USER, account).id)
        return Page(items=[PersonaView.model_validate(persona) for persona in own])


@api("GET /personas", "users:read", command="users search-personas", rate_limit=LOOKUPS)
def search(caller: Caller, query: Search) -> Page[PersonaView]:
    """Search all personas by the start of a name."""
    with caller.read() as session:
        found = search_personas(session, query.starts_with, caller.now, sharing_with=None)
        return Page(items=[PersonaView.model_validate(persona) for persona in found])
