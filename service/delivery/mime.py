"""What goes with an email's words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from taildiv.service.reports.mail import Attachment


@dataclass(frozen=True)
class Enclosures:
    """PNG images by the content id that the HTML gives them, and files to attach."""

    images: Mapping[str, bytes] = field(default_factory=dict)
    attachments: Sequence["Attachment"] = ()
