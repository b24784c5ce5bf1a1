"""Changing one ability of a resource, and whatever names it."""

from sqlalchemy import select

from authserver.access import resources, roles
from authserver.access.abilities import expand
from authserver.access.authority import require_abilities
from authserver.access.models import ResourceRow, RoleRow
from authserver.access.resources import ResourceSpec, require_own, save_resource
from authserver.access.role_spec import RoleSpec
from authserver.accounts.models import AccountKind
from authserver.core.database import Transaction
from authserver.core.errors import ConflictError, NotFoundError
from authserver.core.settings import Settings


def replace_ability(
    tx: Transaction,
    settings: Settings,
    row: ResourceRow,
    old: str | None,
    new: str | None,
    protected: bool | None = None,
) -> None:
    """Adds without `old`, deletes without `new`, and otherwise renames or (un)protects.

    Scopes follow. Roles follow a renaming, but stand in the way of a deletion.
    """
    fields = resources.declaration_of(require_own(row))
    if old is not None and old not in fields["abilities"]:
        raise NotFoundError(f'the resource has no ability "{old}"')
    if new != old and new in fields["abilities"]:
        raise ConflictError(f'the resource has the ability "{new}" already')

    def swap(names: list[str]) -> list[str]:
        return list(filter(None, (new if name == old else name for name in names)))

    fields["abilities"] = [*swap(fields["abilities"]), *filter(None, [new])]
    guarded = swap(fields["protected_abilities"])
    if protected is not None and new is not None:
        guarded = [*guarded, new] if protected else [name for name in guarded if name != new]
    fields["protected_abilities"] = guarded
    for scope in fields["scopes"].values():
        scope["abilities"] = swap(scope["abilities"])
    save_resource(tx, settings, ResourceSpec.of(**fields))
    if old and new and old != new:
        _rename_in_roles(tx, row, old, new)


def _rename_in_roles(tx: Transaction, resource: ResourceRow, old: str, new: str) -> None:
    """Whoever held it goes on holding it, and nobody gains another resource's ability."""
    for kind in AccountKind:
        elsewhere = roles.declared_abilities(tx, kind, besides=resource)
        for role in tx.scalars(select(RoleRow).filter_by(kind=kind)).all():
            if roles.is_builtin(kind, role.name) or not expand(role.abilities, [old]):
                continue
            names = [name for name in role.abilities if name != old or old in elsewhere]
            if not expand(names, [new]):
                if new in elsewhere:
                    raise ConflictError(f'"{role.name}" would gain another resource\'s "{new}"')
                names.append(new)
            if names != role.abilities:
                require_abilities(tx, ["roles:update"], "rename an ability that roles hold")
                fields = roles.declaration_of(tx, role) | {"abilities": names}
                roles.save_role(tx, kind, RoleSpec.of(**fields))
