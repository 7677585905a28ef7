"""Imports go one way, in the order that docs/architecture.md gives."""

import ast
import re
from importlib.util import resolve_name


def test_each_folder_imports_only_those_above_it(root):
    page = (root / "docs" / "architecture.md").read_text(encoding="utf-8")
    order = [name.replace("/", ".") for name in re.findall(r"^\| `([\w/]+?)(?:/|\.py)` \|", page, re.MULTILINE)]
    present = {f"core.{path.stem}" for path in (root / "core").iterdir() if not path.name.startswith("_")}
    assert set(order) == present | {"plugin", "ui"}

    def place(module):
        return next(index for index, name in enumerate(order) if f"{module}.".startswith(f"gravigrid.{name}."))

    for path in (path for folder in ("core", "plugin", "ui") for path in (root / folder).rglob("*.py")):
        parts = ["gravigrid", *path.relative_to(root).with_suffix("").parts]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            # QGIS starts the plugin at its entry, which opens the dock.
            if isinstance(node, ast.ImportFrom) and node.level and path.name != "entry.py":
                source = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                for each in node.names:
                    assert place(f"{source}.{each.name}") <= place(".".join(parts)), (path, source)


def test_no_step_past_the_plan_reads_the_choices(root):
    for folder in ("stations", "terrain", "reference", "covariance", "predict", "tuning", "solution"):
        for path in (root / "core" / folder).glob("*.py"):
            reads_them = re.search(r"recipe\.(choices|recipe) import", path.read_text(encoding="utf-8"))
            assert not reads_them, path
