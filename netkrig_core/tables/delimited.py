"""Delimited text files in any common encoding and dialect."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ..support.errors import NetKrigError

_SEPARATORS = "\t;|, "  # in order of trust: commas and spaces also occur inside numbers
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[\r\n]+')
_SNIFFED_ROWS = 40
_MARKED_ENCODINGS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_rows(path: str | os.PathLike[str]) -> list[list[str]]:
    """Every row of the file as text cells, title and blank rows included."""
    try:
        text = _decode(Path(path).read_bytes()).rstrip("\x1a")
        declared = _DECLARED_SEPARATOR.match(text)
        if declared:
            return list(_rows(text[declared.end() :], declared[1]))
        return list(_rows(text, _likeliest_separator(text[:2_000_000])))
    except OSError as error:
        raise NetKrigError(f"Could not read '{path}': {error.strerror}.") from error
    except (csv.Error, ValueError) as error:
        raise NetKrigError(
            f"'{path}' is not a readable text table ({error}). Save it as CSV in UTF-8."
        ) from error


def _decode(data: bytes) -> str:
    for marks, encoding in _MARKED_ENCODINGS:
        if data.startswith(marks):
            return data.decode(encoding)
    if data[:200].count(0) > len(data[:200]) // 8:
        zeros_first = data[:200:2].count(0) > data[1:200:2].count(0)
        return data.decode("utf-16-be" if zeros_first else "utf-16-le")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # A wrong guess garbles only labels, and those are then reported as unmatched.
        return data.decode("cp1252", errors="replace")


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)


def _likeliest_separator(text: str) -> str:
    """The most trusted separator that splits most rows."""
    for separator in _SEPARATORS:
        rows = islice(filter(None, _rows(text, separator)), _SNIFFED_ROWS)
        splits = Counter(len(row) > 1 for row in rows)
        if splits[True] > splits[False]:
            return separator
    return ","
