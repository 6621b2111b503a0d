"""How one book's run went."""

from dataclasses import dataclass, field
from pathlib import Path

from taildiv.core.errors import InputError, TaildivError
from taildiv.core.wording import count
from taildiv.service.alerts.digest import Card
from taildiv.service.delivery.dispatch import Delivery
from taildiv.service.presentation import status as verdicts
from taildiv.service.run.advance import Advanced
from taildiv.service.runtime.logs import explained
from taildiv.service.runtime.secrets import redact
from taildiv.service.store.alerts import Alert
from taildiv.service.store.runs import Status


@dataclass
class Outcome:
    """`error` makes a run failed; `problems` with prices, or messages not sent, incomplete.

    `alerts` are those that were news in this run, and `cards` tell of them and of the verdict's
    causes. `notes` say what was done, and call for nothing.
    """

    book: str
    advanced: Advanced | None = None
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    reports: list[Path] = field(default_factory=list)
    error: TaildivError | None = None
    alerts: list[Alert] = field(default_factory=list)
    sent: int = 0
    unsent: int = 0
    refused: int = 0
    stopped: bool = False
    starved: bool = False
    verdict: verdicts.Status | None = None
    cards: list[Card] = field(default_factory=list)

    def fail(self, error: Exception) -> None:
        """Note an error. The first is the cause; a later one is shown beside it."""
        shown = explained(error)
        if self.error is None:
            self.error = shown
        else:
            self.warnings.append(str(shown))

    def add(self, delivery: Delivery) -> None:
        """Note a round of sending."""
        self.sent, self.unsent = delivery.count("sent"), delivery.count("pending")
        self.refused = delivery.count("refused")
        self.warnings += delivery.warnings

    @property
    def status(self) -> Status:
        """One word for the runs table."""
        if self.stopped:
            return "interrupted"
        outstanding = self.problems or self.unsent or self.refused
        return "failed" if self.error else "incomplete" if outstanding else "ok"

    @property
    def exit_code(self) -> int:
        """2 for bad input, 1 for any other failure or if the source let no price in, else 0."""
        return 2 if isinstance(self.error, InputError) else int(bool(self.error or self.starved))

    @property
    def headline(self) -> str:
        """What was stored."""
        if (done := self.advanced) is None:
            return "Stopped; the next run goes on." if self.stopped else "Nothing was stored."
        new = f" in new version {done.version.number} ({done.reason})" if done.reason else ""
        added = f"Stored {count(done.days, 'day')}{new}" if done.days else "No new day"
        return f"{added}; results run to {done.version.last_date}."

    @property
    def message(self) -> str:
        """Everything worth saying, for the runs table."""
        error = [str(self.error)] if self.error else []
        said = [*error, self.headline, *self.problems, *self.warnings, *self.notes]
        return redact(" ".join(dict.fromkeys(said)))
