"""Lines of user code: the functions that a solve needs, without blank lines, comments or docstrings."""

import ast
from pathlib import Path

HERE = Path(__file__).parent


def functions(path):
    source = path.read_text(encoding="utf-8")
    return {
        node.name: (node, source.splitlines())
        for node in ast.parse(source).body
        if isinstance(node, ast.FunctionDef)
    }


def count(tool, problem, told):
    """Ours are the statement and the call to solve. A peer's are the problem and the peer's transcription."""
    if tool == "ours":
        known, needed = functions(HERE.parents[1] / "tests" / "reference.py"), [problem]
    else:
        known = functions(HERE / "models.py")
        known["problem"] = known[problem]
        known |= functions(HERE / f"with_{tool}.py")
        needed = ["problem", "dice" if problem == "dice" else "continuous"]
    skipped = set() if told else {"goddard_thrust", "melstrom_cull"}
    total = 0
    for name in needed:
        node, source = known[name]
        body = source[node.body[ast.get_docstring(node) is not None].lineno - 1 : node.end_lineno]
        total += sum(bool(line.strip()) and not line.strip().startswith("#") for line in body)
        used = {getattr(part, "id", None) or getattr(part, "attr", None) for part in ast.walk(node)}
        needed += sorted((used & known.keys()) - {*needed, *skipped, "problem"})
    return total
