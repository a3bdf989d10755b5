"""The JSON wrapper of every model file: its format version, kind and checksum."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from numpy.linalg import LinAlgError

from ..support.errors import NetKrigError
from ..support.files import write_atomically

FORMAT = "netkrig-model"
FORMAT_VERSION = 7
# What reading a damaged file may raise.
BAD_CONTENT = (
    KeyError,
    TypeError,
    ValueError,
    AttributeError,
    IndexError,
    LinAlgError,
    ArithmeticError,
)
SAME_LIKELIHOOD = 1e-3


def write_envelope(
    path: str | os.PathLike[str], kind: str, model: dict[str, Any], version: int = FORMAT_VERSION
) -> None:
    """Writes a `model` of this `kind` as JSON, with its checksum, whole or not at all."""
    header = {"format": FORMAT, "format_version": version, "kind": kind}
    document = {**header, "sha256": _checksum(model), "model": model}
    write_atomically(path, json.dumps(document, ensure_ascii=False, allow_nan=False) + "\n")


def read_envelope(path: str | os.PathLike[str], *kinds: str) -> dict[str, Any]:
    """The model, with its `format_version` and `kind` added."""
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise NetKrigError(f"Could not read the model file '{path}': {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise damaged(path, "it is not complete JSON") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise NetKrigError(f"'{path}' is not a NetKrig model file.")
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise NetKrigError(
            f"The model file '{path}' has format {version}, and this NetKrig reads up to "
            f"{FORMAT_VERSION}. Update NetKrig."
        )
    model = document.get("model")
    if version not in range(1, FORMAT_VERSION + 1) or not isinstance(model, dict):
        raise damaged(path, "its format version or its model is missing")
    if document.get("sha256") != _checksum(model):
        raise damaged(path, "it has changed since it was saved")
    kind = document.get("kind")
    if kind not in kinds:
        raise NetKrigError(f"'{path}' holds a {kind} model, not a {' or '.join(kinds)} model.")
    return {**model, "format_version": version, "kind": kind}


def damaged(path: str | os.PathLike[str], cause: str) -> NetKrigError:
    """The error for a model file that cannot be opened."""
    return NetKrigError(f"The model file '{path}' is damaged: {cause}. Fit the model again.")


def _checksum(model: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(model, sort_keys=True).encode()).hexdigest()
