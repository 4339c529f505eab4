"""What the user says about an export: its columns and its codes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """Names and values are matched without letter case or outer spaces."""

    outcome: str
    arm: str | None = None
    #: Rows with the same value here are one patient.
    id: str | None = None
    #: For times: whether each ended in the event.
    status: str | None = None
    cluster: str | None = None
    #: The value that counts as 1, in `outcome` or, for times, in `status`.
    event: str | None = None
    #: Codes for no outcome, beside the usual ones.
    missing: Sequence[str] = ()
    #: Numbers that are real outcomes, though they look like such codes.
    genuine: Sequence[str] = ()
    #: The labels of the categories, in the order of the model's scores.
    categories: Sequence[str] = ()
    sheet: str | None = None
    decimal: DecimalMark | None = None

    def __post_init__(self) -> None:
        # A lone "-99" is one code, though as a sequence it would be "-", "9" and "9".
        for name in "missing", "genuine", "categories":
            given = getattr(self, name)
            codes = [given] if isinstance(given, str) else given
            object.__setattr__(self, name, tuple(map(str, codes)))

    def columns(self) -> dict[str, str]:
        """The name of the column for each role that has one."""
        roles = ("outcome", "arm", "id", "status", "cluster")
        return {role: name for role in roles if (name := getattr(self, role)) is not None}
