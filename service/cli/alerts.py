"""The `ack` and `resend` commands."""

from typing import Annotated

import typer

from taildiv.core.errors import InputError
from taildiv.core.wording import some
from taildiv.service.cli import options
from taildiv.service.cli.books import show_outcome
from taildiv.service.cli.console import say


def ack(
    context: typer.Context,
    ids: Annotated[
        list[int] | None, typer.Argument(help="Numbers from the mail or `taildiv query alerts`.")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Every open alert.")] = False,
    book: options.Books = None,
) -> None:
    """Acknowledge open alerts. They stay listed until they resolve."""
    from taildiv.service.alerts.acknowledge import acknowledge
    from taildiv.service.alerts.messages import title
    from taildiv.service.run.pipeline import utc_now
    from taildiv.service.store.database import Store

    if bool(ids) == every:
        raise InputError("Give the numbers of alerts, or --all. `taildiv query alerts` lists them.")
    config = context.obj.config()
    with Store(config.database, config.folder) as store, store.write() as session:
        seen = acknowledge(session, config.book_names(book), ids or (), utc_now())
    for name, alert in seen:
        say(f"{name}: Acknowledged alert {alert.id} of {alert.date}: {title(alert)}.")
    if not seen:
        say("No open alert is left to acknowledge.")


def resend(
    context: typer.Context,
    ids: Annotated[
        list[int] | None,
        typer.Argument(help="Numbers from `taildiv query outbox`; by default all refused."),
    ] = None,
    book: options.Books = None,
) -> None:
    """Try refused messages again, and all that are waiting."""
    from taildiv.service.run.pipeline import deliver_pending
    from taildiv.service.store.books import find_book
    from taildiv.service.store.database import Store
    from taildiv.service.store.outbox import requeue_refused

    config = context.obj.config()
    with Store(config.database, config.folder) as store, store.write() as session:
        stored = {n: found for n in config.book_names(book) if (found := find_book(session, n))}
        queued = {n for one in stored.values() for n in requeue_refused(session, one, ids or ())}
        if unknown := sorted(set(ids or ()) - queued):
            raise InputError(
                f"No refused message has the number {some(map(str, unknown))}. "
                "`taildiv query outbox` lists them. Nothing was sent."
            )
    outcomes = [deliver_pending(config, name) for name in stored]
    for outcome in outcomes:
        show_outcome(outcome)
    if any(outcome.error or outcome.unsent or outcome.refused for outcome in outcomes):
        raise typer.Exit(1)
    if not any(outcome.sent for outcome in outcomes):
        say("There was nothing to send.")
