from sqlalchemy import CheckConstraint, ForeignKey, ForeignKeyConstraint, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from authserver.core.tables import Id, Table


class ResourceRow(Table):
    __tablename__ = "resources"

    id: Mapped[Id]
    # A built-in resource has its alias here, since its audience follows the issuer.
    audience: Mapped[str]
    audience_key: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str]
    signing_alg: Mapped[str]
    access_token_ttl: Mapped[int | None]
    api_base_url: Mapped[str | None]

    abilities: Mapped[list["AbilityRow"]] = relationship(
        cascade="all, delete-orphan", lazy="selectin"
    )
    scopes: Mapped[list["ScopeRow"]] = relationship(cascade="all, delete-orphan", lazy="selectin")


class AbilityRow(Table):
    __tablename__ = "abilities"

    resource_id: Mapped[str] = mapped_column(
        ForeignKey("resources.id", ondelete="CASCADE"), primary_key=True
    )
    name: Mapped[str] = mapped_column(primary_key=True)


class ScopeRow(Table):
    __tablename__ = "scopes"

    resource_id: Mapped[str] = mapped_column(
        ForeignKey("resources.id", ondelete="CASCADE"), primary_key=True
    )
    name: Mapped[str] = mapped_column(primary_key=True)
    description: Mapped[str]
    abilities: Mapped[list[str]]


class RoleRow(Table):
    __tablename__ = "roles"
    __table_args__ = (
        CheckConstraint("kind IN ('user', 'admin')", name="kind"),
        UniqueConstraint("id", "kind"),
        UniqueConstraint("kind", "name"),
    )

    id: Mapped[Id]
    kind: Mapped[str]
    name: Mapped[str]
    description: Mapped[str | None]
    abilities: Mapped[list[str]]  # as written, wildcards included
    superuser: Mapped[bool]


class RoleParent(Table):
    __tablename__ = "role_parents"
    __table_args__ = (
        ForeignKeyConstraint(["role_id", "kind"], ["roles.id", "roles.kind"], ondelete="CASCADE"),
        ForeignKeyConstraint(["parent_id", "kind"], ["roles.id", "roles.kind"]),
    )

    role_id: Mapped[str] = mapped_column(primary_key=True)
    parent_id: Mapped[str] = mapped_column(primary_key=True)
    kind: Mapped[str]


class RoleGrant(Table):
    """`role_kind` is part of each foreign key, so the database refuses a grant across kinds."""

    __tablename__ = "role_grants"
    __table_args__ = (
        ForeignKeyConstraint(
            ["role_id", "role_kind"], ["roles.id", "roles.kind"], ondelete="CASCADE"
        ),
        ForeignKeyConstraint(
            ["persona_id", "role_kind"],
            ["personas.id", "personas.account_kind"],
            ondelete="CASCADE",
        ),
        ForeignKeyConstraint(
            ["admin_id", "role_kind"], ["accounts.id", "accounts.kind"], ondelete="CASCADE"
        ),
        CheckConstraint("admin_id IS NULL OR role_kind = 'admin'", name="admin_holds_admin_role"),
        CheckConstraint(
            "CAST(persona_id IS NOT NULL AS INTEGER) + CAST(admin_id IS NOT NULL AS INTEGER)"
            " + CAST(client_id IS NOT NULL AS INTEGER) = 1",
            name="one_holder",
        ),
    )

    id: Mapped[Id]
    role_id: Mapped[str] = mapped_column(index=True)
    role_kind: Mapped[str]
    persona_id: Mapped[str | None] = mapped_column(index=True)
    admin_id: Mapped[str | None] = mapped_column(index=True)
    client_id: Mapped[str | None] = mapped_column(
        ForeignKey("clients.client_id", ondelete="CASCADE"), index=True
    )
    on_object: Mapped[str | None]
    source: Mapped[str]
    granted_by: Mapped[str]
    granted_at: Mapped[int]
    revoked_at: Mapped[int | None]
