"""The part of pyqtgraph that the plots need. The plugin repository blocks the rest for its eval and pickle."""

from __future__ import annotations

import ast
import re
from importlib.util import resolve_name

# Imported only for menus, exports and the debugger, none of which the plots offer.
LEFT_OUT = re.compile(
    r"pyqtgraph\.(console|exporters|metaarray|multiprocess|parametertree)|.*(exportDialog|ColorBarItem)"
)
NOTE = """This is pyqtgraph reduced to what Gravigrid's plots use. Besides the modules that are left out, it lacks their
imports in __init__.py, MetaArray in functions.py, and PySide's loadUiType in Qt/__init__.py.
"""


def trimmed(files: dict[str, bytes], used: set[str]) -> dict[str, bytes]:
    """Of the wheel's files, those that the `used` names of the package lead to."""
    sources = {name: data.decode() for name, data in files.items() if name.endswith(".py")}
    paths = {name.removesuffix(".py").removesuffix("/__init__").replace("/", "."): name for name in sources}

    def is_needed(line: re.Match[str]) -> str:
        return line[0] * (line[1].rpartition(".")[2] in {*used, "functions", "ViewBox"})

    head, mark, tail = sources["pyqtgraph/__init__.py"].partition("\nimport atexit")
    sources["pyqtgraph/__init__.py"] = (
        head + mark + re.sub(r"^from \.([\w.]+) import .*\n", is_needed, tail, flags=re.M)
    )
    for name, pattern in (
        ("functions.py", r"^from \.metaarray import .*\n"),
        ("Qt/__init__.py", r"^def _loadUiType\(.*\n(?:(?: .*|\s*)\n)*"),
        ("Qt/__init__.py", r"^ +loadUiType = _loadUiType\s*\n"),
    ):
        sources[f"pyqtgraph/{name}"], count = re.subn(pattern, "", sources[f"pyqtgraph/{name}"], flags=re.M)
        if count != 1:
            raise SystemExit(f"pyqtgraph/{name} has changed: {pattern} is found {count} times.")
    kept, waiting = {}, ["pyqtgraph"]
    while waiting:
        module = waiting.pop()
        if module in paths and paths[module] not in kept and not LEFT_OUT.match(module):
            kept[paths[module]] = sources[paths[module]].encode()
            waiting += [module.rpartition(".")[0], *_imports(paths[module], sources[paths[module]])]
    icons = {name: data for name, data in files.items() if re.fullmatch(r"pyqtgraph/icons/\w+\.png", name)}
    return kept | icons | {"README.txt": NOTE.encode()}


def _imports(path: str, source: str) -> list[str]:
    """Every name that may be a module which this one imports."""
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), path.rpartition("/")[0].replace("/", "."))
            found += [origin, *(f"{origin}.{each.name}" for each in node.names)]
    return found
