"""Adds NetKrig's provider to Processing."""

from __future__ import annotations

from html import escape
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsMessageLog

from .libraries import ESSENTIAL, shortfall


class NetKrigPlugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: Any = None
        self._designer_hook: Any = None

    def initProcessing(self) -> None:
        """`qgis_process` calls only this, and the desktop only `initGui`."""
        if self._provider is not None:
            return
        if lacking := shortfall("NetKrig", *ESSENTIAL):
            self._explain(lacking)
            return
        from .algorithms.provider import NetKrigProvider

        self._provider = NetKrigProvider()
        QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        if self._provider is not None and self._designer_hook is None:
            from qgis.gui import QgsGui

            from .algorithms.dialogs.designer import BeforeEditing

            self._designer_hook = BeforeEditing()
            QgsGui.processingGuiRegistry().addAlgorithmConfigurationWidgetFactory(
                self._designer_hook
            )

    def unload(self) -> None:
        if self._designer_hook is not None:
            from qgis.gui import QgsGui

            QgsGui.processingGuiRegistry().removeAlgorithmConfigurationWidgetFactory(
                self._designer_hook
            )
            self._designer_hook = None
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("netkrig")
            self._provider = None

    def _explain(self, text: str) -> None:
        QgsMessageLog.logMessage(text, "NetKrig", Qgis.MessageLevel.Critical)
        if self._iface is not None:
            self._iface.messageBar().pushCritical("NetKrig", escape(text, quote=False))
