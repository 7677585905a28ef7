"""Resolves against PyQt6 every Qt name that the plugin's source imports, and every attribute that it takes of one."""

import ast
import importlib
import re
import sys
from functools import reduce
from pathlib import Path

# Methods that Qt 6 dropped.
_GONE = re.compile(r"\.(exec_|setMargin|toTime_t|setResizeMode|delta)\(|fontMetrics\(\)\.width\(|\bPyQt5\b")


def faults(path):
    source, imported = path.read_text(encoding="utf-8"), {}
    yield from (match[0] for match in _GONE.finditer(source))
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("qgis.PyQt."):
            module = importlib.import_module(node.module.replace("qgis.PyQt", "PyQt6"))
            imported |= {each.name: module for each in node.names}
    yield from (name for name, module in imported.items() if not hasattr(module, name))
    for node in ast.walk(ast.parse(source)):
        names = ast.unparse(node).split(".") if isinstance(node, ast.Attribute) else [""]
        if names[0] in imported and all(name.isidentifier() for name in names):
            try:
                reduce(getattr, names, imported[names[0]])
            except AttributeError:
                yield ".".join(names)
        # QGIS has no Qt 6 build here to ask, but an enum's value must come after the enum's own name.
        elif re.fullmatch(r"Q(gs|gis)\w*\.[A-Z][a-z]\w+", name := ".".join(names)) and not re.search(
            rf"{name}[.(\n,]", source
        ):
            yield name


if __name__ == "__main__":
    paths = [path for folder in ("plugin", "ui") for path in (Path(sys.argv[1]) / folder).rglob("*.py")]
    found = [f"{path}: {fault}" for path in paths for fault in faults(path)]
    print("\n".join(found) or f"Checked {len(paths)} files")
    sys.exit(bool(found))
