"""The examples in the docs run, and the page of options follows the code."""

import re
import shlex

from gravigrid.core.cli import main
from helpers.options_page import options_page


def test_the_examples_run(tmp_path, root, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(
        r"```(sh|python)\n(.*?)```", (root / "docs" / "scripting.md").read_text(encoding="utf-8"), re.DOTALL
    )
    commands = [line for kind, code in blocks if kind == "sh" for line in code.replace("\\\n", "").splitlines()]
    assert len(commands) > 5
    for line in commands:
        assert main(shlex.split(line, comments=True)[1:]) == 0, line
    names = {}
    exec("\n".join(code for kind, code in blocks if kind == "python"), names)
    assert names["error"].shape == (2,) and (tmp_path / "from-python" / "anomaly.tif").exists()


def test_the_options_page_is_current(root):
    assert (root / "docs" / "options.md").read_text(encoding="utf-8") == options_page(), "run 'make options'"


def test_links_lead_somewhere(root):
    for page in [root / "README.md", *(root / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)


def test_no_table_is_empty(root):
    for page in [root / "README.md", *(root / "docs").glob("*.md")]:
        assert not re.search(r"^\|[-| :]+\|$(?!\n\|)", page.read_text(encoding="utf-8"), re.MULTILINE), page
