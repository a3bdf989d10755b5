"""Adds NetKrig's provider to Processing."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsMessageLog

LIBRARIES = ("numpy", "scipy", "shapely", "networkx", "pyproj", "matplotlib", "jinja2")


class NetKrigPlugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: Any = None

    def initProcessing(self) -> None:
        """`qgis_process` calls only this, and the desktop only `initGui`."""
        if self._provider is not None:
            return
        missing = [name for name in LIBRARIES if find_spec(name) is None]
        if missing:
            self._explain(missing)
            return
        from .algorithms.provider import NetKrigProvider

        self._provider = NetKrigProvider()
        QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("netkrig")
            self._provider = None

    def _explain(self, missing: list[str]) -> None:
        packages = " ".join(f"python3-{name}" for name in missing)
        text = (
            f"NetKrig needs the Python libraries {', '.join(missing)}. Install {packages} with "
            "apt or the OSGeo4W installer, and restart QGIS."
        )
        QgsMessageLog.logMessage(text, "NetKrig", Qgis.MessageLevel.Critical)
        if self._iface is not None:
            self._iface.messageBar().pushCritical("NetKrig", text)
