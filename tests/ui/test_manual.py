import re

from helpers.desktop import click, pause, screenshot, turn_to
from qgis.PyQt.QtCore import QUrl


def test_help_opens_the_part_on_the_page_that_is_shown(dock):
    for page in dock.panel.pages:
        turn_to(dock, page)
        click(dock.help_button)
        manual, (file, anchor) = dock.manual, page.in_manual
        assert manual.isVisible() and manual.pages[manual.contents.currentRow()] == file
        assert (manual.text.verticalScrollBar().value() > 0) == bool(anchor)
        screenshot(f"manual-{page.title}", manual)
    manual.close()


def test_every_page_is_listed_and_every_link_and_picture_leads_somewhere(dock, root):
    click(dock.help_button)
    manual, docs = dock.manual, root / "docs"
    assert sorted(manual.pages) == sorted(each.name for each in docs.glob("*.md"))
    pictures = set(re.findall(r"images/([\w.-]+)", (root / "README.md").read_text(encoding="utf-8")))
    targets = set()
    for page in manual.pages:
        manual.open_at(page)
        for link in re.findall(r"\]\((?!http)([^)]+)\)", (docs / page).read_text(encoding="utf-8")):
            file, _, anchor = link.partition("#")
            if link.startswith("images/"):
                assert not manual.text.loadResource(2, QUrl(link)).isNull(), link
                pictures.add(link.removeprefix("images/"))
            else:
                targets.add((file or page, link, anchor))
    # In the order of their pages, since each page takes long to lay out.
    for file, link, anchor in sorted(targets):
        if link.startswith("#"):
            manual.open_at(file)
        manual.text.anchorClicked.emit(QUrl(link))
        assert manual.pages[manual.contents.currentRow()] == file
        assert not anchor or anchor in manual.headings(), link
    assert pictures == {each.name for each in (docs / "images").iterdir()}
    pause(0.1)
    manual.close()
