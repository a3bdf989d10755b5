"""A hand on the mouse and keyboard. It reads widgets to find them, and never sets one.

Clicks and keys come from the X server, so a hidden or disabled widget gets none. Each step is a
coroutine that a timer resumes, which goes on inside modal dialogs too.
"""

from __future__ import annotations

import re
import subprocess
import time
import types
from collections.abc import Coroutine, Generator, Iterator
from typing import Any, Callable

from qgis.PyQt.QtCore import QModelIndex, QPoint, Qt, QTimer
from qgis.PyQt.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QApplication,
    QComboBox,
    QMenu,
    QScrollArea,
    QStyle,
    QStyleOptionViewItem,
    QWidget,
)

PATIENCE = 40  # seconds


def drive(steps: Coroutine[Any, Any, None]) -> None:
    def resume() -> None:
        QTimer.singleShot(round(1000 * steps.send(None)), resume)

    QTimer.singleShot(0, resume)


@types.coroutine
def pause(seconds: float = 0.12) -> Generator[float, None, None]:
    yield seconds
    yield 0.01  # for whatever the events of that time have queued


async def until(found: Callable[[], Any], what: str, patience: float = PATIENCE) -> Any:
    start = time.monotonic()
    while not (result := found()):
        waited = time.monotonic() - start
        if waited > patience:
            raise TimeoutError(f"Waited in vain for {what}.")
        await pause(min(0.5, 0.02 + waited / 20))  # looking often would slow a fit down
    return result


async def send(*words: object) -> None:
    sender = subprocess.Popen(["/usr/bin/xdotool", *map(str, words)])
    await until(lambda: sender.poll() is not None, "xdotool")
    await pause()


async def press(*keys: str) -> None:
    await send("key", *keys)


def shown(parent: QWidget, kind: type, name: str = "") -> list[Any]:
    return [w for w in parent.findChildren(kind) if w.isVisible() and name in ("", w.objectName())]


def open_windows(kind: str) -> list[QWidget]:
    """By the name of their class, in Python or in C++."""
    windows = (w for w in QApplication.topLevelWidgets() if w.isVisible())
    return [w for w in windows if kind in (type(w).__name__, w.metaObject().className())]


async def window(kind: str) -> Any:
    found = (await until(lambda: open_windows(kind), kind))[-1]
    await until(found.isActiveWindow, f"{kind} to come to the front")
    await pause(0.3)
    return found


async def click(widget: QWidget, at: QPoint | None = None, *, twice: bool = False) -> None:
    at = widget.rect().center() if at is None else at
    parent = widget.parentWidget()
    while parent is not None and not parent.isWindow():
        if isinstance(parent, QScrollArea):
            inside = widget.mapTo(parent.widget(), at)
            parent.ensureVisible(inside.x(), inside.y())
        parent = parent.parentWidget()

    def is_reachable() -> bool:
        top = QApplication.widgetAt(widget.mapToGlobal(at))
        return widget.isEnabled() and (top is widget or widget.isAncestorOf(top))

    await until(is_reachable, f"{type(widget).__name__} {widget.objectName()} to be within reach")
    place = widget.mapToGlobal(at)
    await send("mousemove", place.x(), place.y(), "click", "--repeat", 1 + twice, "--delay", 40, 1)


async def push(parent: QWidget, text: str) -> None:
    def buttons() -> list[QAbstractButton]:
        return [b for b in shown(parent, QAbstractButton) if _plain(b.text()).startswith(text)]

    button = min(await until(buttons, f"the button {text}"), key=lambda b: len(b.text()))
    await click(button, QPoint(9, button.height() // 2))


async def type_in(widget: QWidget, text: str) -> None:
    await click(widget, QPoint(widget.width() // 3, widget.height() // 2))
    await press("ctrl+a", "BackSpace")
    if text:
        await send("type", "--delay", 3, "--", text)


def rows(view: QAbstractItemView, parent: QModelIndex | None = None) -> Iterator[QModelIndex]:
    model, parent = view.model(), parent or QModelIndex()
    for row in range(model.rowCount(parent)):
        yield (index := model.index(row, 0, parent))
        if view.inherits("QTreeView") and view.isExpanded(index):
            yield from rows(view, index)


def texts(view: QAbstractItemView) -> list[str]:
    return [index.data() or "" for index in rows(view)]


async def row_of(view: QAbstractItemView, text: str) -> QModelIndex:
    """The row with the shortest text that starts so, or else that holds it."""

    def matches() -> list[QModelIndex]:
        return [index for index in rows(view) if text in (index.data() or "")]

    found = await until(matches, f"'{text}' among {texts(view)}")
    index = min(found, key=lambda i: (not i.data().startswith(text), len(i.data())))
    view.scrollTo(index)
    return index


async def click_row(view: QAbstractItemView, text: str, *, twice: bool = False) -> None:
    box = view.visualRect(await row_of(view, text)).intersected(view.viewport().rect())
    await click(view.viewport(), box.center(), twice=twice)


async def tick_row(view: QAbstractItemView, text: str) -> None:
    index, option = await row_of(view, text), QStyleOptionViewItem()
    before = index.data(Qt.ItemDataRole.CheckStateRole)
    option.rect = view.visualRect(index)
    option.features = QStyleOptionViewItem.ViewItemFeature.HasCheckIndicator
    box = view.style().subElementRect(QStyle.SubElement.SE_ItemViewItemCheckIndicator, option, view)
    await click(view.viewport(), box.center())
    await until(lambda: index.data(Qt.ItemDataRole.CheckStateRole) != before, f"a tick at {text}")


async def choose(combo: QComboBox, text: str) -> None:
    await click(combo, QPoint(combo.width() - 10, combo.height() // 2))
    await until(combo.view().isVisible, "a list to drop down")
    await pause(QApplication.doubleClickInterval() / 1000)  # until then, the list ignores clicks
    await click_row(combo.view(), text)
    await until(lambda: text in combo.currentText() and not combo.view().isVisible(), text)


async def pick(text: str, holder: Any = None) -> None:
    """From a menu bar, or else from the menu that is open. `text` is a pattern."""
    if holder is None:
        holder = await until(QApplication.activePopupWidget, "a menu")
        await pause(0.3)
    action = next(a for a in holder.actions() if re.match(text, _plain(a.text())))
    await click(holder, holder.actionGeometry(action).center())
    if isinstance(holder, QMenu) and action.menu():
        await until(action.menu().isVisible, f"the menu {text}")


async def menu(main: Any, first: str, *rest: str) -> None:
    await pick(first, main.menuBar())
    for text in rest:
        await pick(text)


def _plain(text: str) -> str:
    return text.replace("&", "")
