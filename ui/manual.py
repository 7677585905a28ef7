"""The manual in a window of its own, read from the pages that are shipped with the plugin."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices, QImage, QTextCursor, QTextDocument, QTextTable
from qgis.PyQt.QtWidgets import QDialog, QHBoxLayout, QLineEdit, QListWidget, QTextBrowser, QWidget

from ..plugin.translation import tr
from .widgets import column_of, explained

_ROOT = Path(__file__).resolve().parents[1]
# In lines of text, so that they follow the font.
_WIDTH, _HEIGHT, _CONTENTS_WIDTH, _PICTURE_WIDTH = 62, 38, 15, 42


class Manual(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Gravigrid manual"))
        line = self.fontMetrics().height()
        self.resize(_WIDTH * line, _HEIGHT * line)
        #: The pages' files, in the order of the README's table.
        self.pages = re.findall(r"\(docs/([\w-]+\.md)\)", _text(_ROOT / "README.md").partition("\n## Docs")[2])
        self.contents = explained(QListWidget(), tr("The manual's pages"))
        self.contents.setWordWrap(True)
        self.contents.addItems([_text(_ROOT / "docs" / page).splitlines()[0].lstrip("# ") for page in self.pages])
        self.contents.currentRowChanged.connect(self._show_page)
        self.search = explained(QLineEdit(), tr("Enter goes to the next place on this page"))
        self.search.setPlaceholderText(tr("Find on this page"))
        self.search.returnPressed.connect(self._find)
        self.text = _Reader()
        self.text.setOpenLinks(False)
        self.text.anchorClicked.connect(self._follow)
        side = QWidget()
        side.setFixedWidth(_CONTENTS_WIDTH * line)
        column_of(side, self.contents, self.search)
        layout = QHBoxLayout(self)
        layout.addWidget(side)
        layout.addWidget(self.text)

    def open_at(self, page: str, anchor: str = "") -> None:
        """`anchor` is a heading as links spell it."""
        self.show()
        self.raise_()
        self.contents.setCurrentRow(self.pages.index(page))
        top = 0.0
        if anchor in (headings := self.headings()):
            top = self.text.document().documentLayout().blockBoundingRect(headings[anchor]).top()
        self.text.verticalScrollBar().setValue(int(top))

    def headings(self) -> dict[str, Any]:
        """The blocks of the page's headings, by their anchors."""
        found = [block for block in _blocks(self.text.document()) if block.blockFormat().headingLevel()]
        return {re.sub(r"[^\w -]", "", block.text().lower()).replace(" ", "-"): block for block in found}

    def _show_page(self, row: int) -> None:
        text = _text(_ROOT / "docs" / self.pages[row])
        # Qt renders Markdown from version 5.14.
        if not hasattr(self.text, "setMarkdown"):
            self.text.setPlainText(text)
            return
        self.text.setMarkdown(text)
        _give_air(self.text.document(), self.fontMetrics().height())

    def _follow(self, link: QUrl) -> None:
        if link.isRelative():
            self.open_at(link.path() or self.pages[self.contents.currentRow()], link.fragment())
        else:
            QDesktopServices.openUrl(link)

    def _find(self) -> None:
        if not self.text.find(self.search.text()):
            self.text.moveCursor(QTextCursor.MoveOperation.Start)
            self.text.find(self.search.text())


class _Reader(QTextBrowser):
    def loadResource(self, kind: int, name: QUrl) -> Any:
        picture = QImage(str(_ROOT / "docs" / name.path()))
        widest = _PICTURE_WIDTH * self.fontMetrics().height()
        if picture.width() <= widest:
            return picture
        return picture.scaledToWidth(widest, Qt.TransformationMode.SmoothTransformation)


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _blocks(document: QTextDocument) -> Iterator[Any]:
    block = document.begin()
    while block.isValid():
        yield block
        block = block.next()


def _give_air(document: QTextDocument, line: int) -> None:
    """Qt sets headings and tables tight against the text around them."""
    document.setDocumentMargin(line)
    for block in _blocks(document):
        style = block.blockFormat()
        if style.headingLevel():
            style.setTopMargin(line)
            style.setBottomMargin(line / 3)
            QTextCursor(block).setBlockFormat(style)
    for frame in document.rootFrame().childFrames():
        if isinstance(frame, QTextTable):
            style = frame.format()
            style.setCellPadding(line / 5)
            style.setCellSpacing(0)
            style.setBorderCollapse(True)
            style.setTopMargin(line / 2)
            style.setBottomMargin(line / 2)
            frame.setFormat(style)
