"""NetKrig: prediction on networks, as a QGIS Processing plugin. GPL-2.0-or-later."""

from __future__ import annotations


def classFactory(iface: object) -> object:
    from .plugin import NetKrigPlugin

    return NetKrigPlugin(iface)
