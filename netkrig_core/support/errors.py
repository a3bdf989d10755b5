"""The one family of errors that a user can mend."""

from __future__ import annotations


class NetKrigError(Exception):
    """Something about the input or the job that the user can change. The text says what."""


class TooLargeError(NetKrigError):
    """The job is past a method's size limit. Raised before the memory is taken."""


class AmbiguousError(NetKrigError):
    """A cell can be read in two ways, and nothing shows which is meant."""


class CancelledError(NetKrigError):
    """The user asked to stop."""


def require_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    """Refuses a `value` that is not among the `choices`, and lists them."""
    if value not in choices:
        raise NetKrigError(f"Unknown {what} '{value}'. Choose one of: {', '.join(choices)}.")
