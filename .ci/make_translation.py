"""Prints a Qt Linguist file of the plugin's strings: those in tr(), and the labels that are translated as shown."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from html import escape
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# These files hold option definitions and algorithm descriptions, whose words are all for users.
LABELS = (
    "core/recipe/*.py",
    "plugin/processing/*_algorithms.py",
)


def strings(tree: ast.AST) -> Iterator[str]:
    return (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and isinstance(node.value, str))


def collect() -> set[str]:
    found = {"auto", "none", "Automatic"}
    for path in (path for folder in ("core", "plugin", "ui") for path in (ROOT / folder).rglob("*.py")):
        has_labels = any(path.match(pattern) for pattern in LABELS)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            called = ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else ""
            if called in ("tr", "part", "share"):
                found.update(text for each in node.args if isinstance(each, ast.Constant) for text in strings(each))  # type: ignore[attr-defined]
            elif has_labels and isinstance(node, (ast.Assign, ast.AnnAssign)):
                found.update(text for text in strings(node) if text[:1].isupper() and not text.isupper())
    return found


if __name__ == "__main__":
    print('<?xml version="1.0" encoding="utf-8"?>\n<TS version="2.1"><context><name>Gravigrid</name>')
    for text in sorted(collect()):
        print(f'<message><source>{escape(text)}</source><translation type="unfinished"/></message>')
    print("</context></TS>")
