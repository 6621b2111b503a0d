"""Migrations apply themselves when a store is opened."""

from importlib.resources import files

from sqlalchemy import Connection, Engine, inspect, text

from taildiv.core.errors import InputError
from taildiv.service.store import alert_tables, statement_tables  # noqa: F401  (so that `metadata` is whole)

# Every revision, oldest first. Listed here so that an up-to-date store need not load Alembic.
REVISIONS = ("0001", "0002", "0003", "0004", "0005", "0006", "0007")
_MIGRATION_LOCK = 0x7461696C


def bring_up_to_date(engine: Engine, target: str = REVISIONS[-1]) -> None:
    """Migrate in one transaction, or refuse a store that this release does not understand."""
    with engine.connect() as session:
        if _revision(session) == target:
            return

    from alembic import command
    from alembic.config import Config

    with engine.execution_options(writes=True, migrates=True).begin() as session:
        if engine.name == "postgresql":
            session.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
        config = Config(attributes={"connection": session})
        location = str(files("taildiv.migrations")).replace("%", "%%")
        config.set_main_option("script_location", location)
        command.upgrade(config, target)


def _revision(session: Connection) -> str | None:
    if not inspect(session).has_table("alembic_version"):
        return None
    revision: str | None = session.scalar(text("SELECT version_num FROM alembic_version"))
    if revision is not None and revision not in REVISIONS:
        raise InputError(
            f"This store was written by a newer release of taildiv, or by another program: its "
            f"schema is {revision}, and this release knows up to {REVISIONS[-1]}. Upgrade taildiv, "
            "or point `database` elsewhere. Nothing was changed."
        )
    return revision
