"""What a user is told about a right result. If a result may be wrong, that is an error or "not settled" instead."""

from __future__ import annotations

import enum


class NoticeKind(enum.StrEnum):
    """What a notice is about. Run folders store these values."""

    INPUT = "input"
    RULE = "rule"
    NO_EFFECT = "no effect"
    PLUGINS = "plugins"
    SCOPE = "scope"
    DESIGN = "design"
    STATEMENT = "statement"
    NOTHING_CHECKED = "nothing checked"
    NEXT_STEP = "next step"
    # The footnotes of a statement:
    PROPOSAL = "proposal"
    VARIANT_NOTE = "variant note"
    DATES = "start or end date"
    VALUE = "parameter value"
    CAVEAT = "other caveat"


class Notice(str):
    """A sentence, with its `kind` and its `subject`: the file, settlement or parameter that it is about, if any.

    Programs should go by those two, since the wording may change.
    """

    kind: NoticeKind
    subject: str

    def __new__(cls, kind: NoticeKind, text: str, subject: str = "") -> Notice:
        notice = super().__new__(cls, text)
        notice.kind, notice.subject = kind, subject
        return notice

    def __getnewargs__(self) -> tuple[NoticeKind, str, str]:  # type: ignore[override]
        return self.kind, str(self), self.subject
