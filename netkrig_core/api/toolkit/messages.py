"""Errors, notes, progress and Cancel."""

from ...support.cancellation import watching
from ...support.errors import CancelledError, TooLargeError
from ...support.notes import (
    Finding,
    Note,
    alarm,
    counted,
    detail,
    figure,
    headline,
    listing,
    percent,
    warning,
    worst_first,
)
from ...support.progress import SILENT
