"""The networks that were built last, so that another run on the same lines starts warm.

A network is known by a digest of all that it is built from: the coordinates as they were just read,
the columns that are used, and the options. So an edit can never give a stale one. It keeps its
routes, measures, pairs and flow, which take far longer to work out than the lines take to read.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from hashlib import blake2b
from threading import Lock, get_ident
from typing import Any

import numpy as np

from ...netkrig_core import Network, Progress, build_network
from ...netkrig_core.api.toolkit.places import Lines
from ..layers.frame import Frame

MOST_BYTES = 400_000_000  # of all the networks that are kept between runs
_PROBES = 20  # vertices, whose places in metres show any change of datum


@dataclass(frozen=True)
class _Kept:
    """While a run has the network, it belongs to that run's `thread`."""

    network: Network
    thread: int | None
    size: int = 0


_kept: dict[bytes, _Kept] = {}  # with the latest last
_lock = Lock()


def network_from(
    lines: Lines, frame: Frame, options: dict[str, Any], progress: Progress
) -> Network:
    """What `build_network` gives with these options. It is kept once the run calls `hand_back`."""
    known = lines.xy[np.isfinite(lines.xy).all(axis=1)]
    probes = frame.surface.embed(known[:: len(known) // _PROBES + 1]) if len(known) else None
    key = _digest([vars(lines), frame.crs.toWkt(), repr(frame.surface), probes, options])
    with _lock:
        if key in _kept and _kept[key].thread in (None, get_ident()):
            _kept[key] = replace(_kept.pop(key), thread=get_ident())
            return _kept[key].network
    network = build_network(lines, surface=frame.surface, progress=progress, **options)
    with _lock:
        _kept.setdefault(key, _Kept(network, get_ident()))
    return network


def hand_back() -> None:
    """Frees this thread's networks for any other, and forgets those that there is no room for."""
    with _lock:
        room = MOST_BYTES
        for key, kept in reversed(list(_kept.items())):
            if kept.thread == get_ident():
                kept.network.drop_circuit()
                _kept[key] = _Kept(kept.network, None, _size_of(kept.network, set()))
            if _kept[key].size > room:
                del _kept[key]
            else:
                room -= _kept[key].size


def _digest(value: Any) -> bytes:
    """Of arrays, plain values, and lists and dictionaries of those."""
    if isinstance(value, dict):
        return _digest([part for item in value.items() for part in item])
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return _digest(value.tolist())
        return blake2b(f"{value.dtype}{value.shape}".encode() + value.tobytes()).digest()
    if isinstance(value, list) and {dict, list, np.ndarray} & set(map(type, value)):
        return blake2b(b"".join(map(_digest, value))).digest()
    return blake2b(ascii(value).encode()).digest()


def _size_of(value: Any, seen: set[int]) -> int:
    """The bytes in all the arrays that it holds."""
    if id(value) in seen or callable(value):
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, (list, tuple)):
        return sum(_size_of(part, seen) for part in value)
    parts = value if isinstance(value, dict) else getattr(value, "__dict__", {})
    return sum(_size_of(part, seen) for part in parts.values())
