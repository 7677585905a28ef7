"""The source leaves nothing to the defaults in which Windows differs."""

import ast

import pytest

# Under numpy 1 for Windows, each of these has 32 bits.
_DEFAULT_INTEGERS = {"int", "'int'", "'l'", "np.int_", "np.uint", "np.long"}


def leaves_an_integer_open(call):
    """Tells whether a call makes or converts an array with the default integer."""
    function = ast.unparse(call.func)
    if not (function.startswith("np.") or function.endswith((".astype", ".view", ".sum", ".cumsum", ".prod"))):
        return False
    given = [*call.args, *(each.value for each in call.keywords)]
    given += [branch for each in given if isinstance(each, ast.IfExp) for branch in (each.body, each.orelse)]
    return any(ast.unparse(each) in _DEFAULT_INTEGERS for each in given)


def leaves_an_encoding_open(call):
    """Tells whether a call reads or writes text in the system's encoding, which on Windows is not UTF-8."""
    function, given = ast.unparse(call.func), [ast.unparse(each) for each in call.args]
    if any(each.arg == "encoding" for each in call.keywords):
        return False
    if function == "open":
        return len(given) < 2 or "b" not in given[1]
    return (function.endswith(".read_text") and not given) or (function.endswith(".write_text") and len(given) < 2)


def is_at_fault(node):
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.LShift):
        # In numpy 1, a 64-bit scalar that is shifted by an array takes the array's width.
        return "np.arange(" in ast.unparse(node) and "dtype=" not in ast.unparse(node)
    return isinstance(node, ast.Call) and (leaves_an_integer_open(node) or leaves_an_encoding_open(node))


@pytest.mark.parametrize(
    ("faulty", "mended"),
    [
        ("cells.astype(int)", "cells.astype(np.int64)"),
        ("cells.astype(bool if is_flag else int)", "cells.astype(bool if is_flag else np.int64)"),
        ("np.zeros(3, dtype=int)", "np.zeros(3, dtype=np.int64)"),
        ("np.int64(1) << np.arange(63)", "1 << np.arange(63, dtype=np.int64)"),
        ("open(path, 'w')", "open(path, 'wb')"),
        ("path.write_text(text)", "path.write_text(text, encoding='utf-8')"),
    ],
)
def test_the_faults_are_recognised(faulty, mended):
    assert is_at_fault(ast.parse(faulty, mode="eval").body) and not is_at_fault(ast.parse(mended, mode="eval").body)


def test_integers_have_a_width_and_texts_an_encoding(root):
    faults = [
        f"{path.relative_to(root)}:{node.lineno}: {ast.unparse(node)}"
        for folder in ("core", "plugin", "ui")
        for path in (root / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if is_at_fault(node)
    ]
    assert not faults, "Give np.int64, or encoding='utf-8':\n" + "\n".join(faults)
