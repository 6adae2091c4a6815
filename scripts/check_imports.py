"""Fails if a library crate's files import in a cycle, or the core's folders against their order.

Usage: check_imports.py CRATE_FOLDER...

A file depends on each module that it names through `crate::`, `super::` or a child's name.
Comments and unit tests do not count, and neither does declaring a module with `mod`.
"""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Module = tuple[str, ...]

# Each folder of the core may use only those in earlier rows. docs/architecture.md draws the same.
CORE_ROWS = [
    ["base"],
    ["vector"],
    ["algebra"],
    ["problem", "first_order"],
    ["search", "metric"],
    ["linear"],
    ["nonlinear"],
    ["solve"],
    ["gauss_newton"],
    ["train"],
    ["checkpoint"],
    ["fit"],
    ["superseded"],
    ["adapter"],
]


def modules(source: Path) -> dict[Module, Path]:
    found = {}
    for file in source.rglob("*.rs"):
        parts = file.relative_to(source).with_suffix("").parts
        found[parts[:-1] if parts[-1] in ("mod", "lib") else parts] = file
    return found


def expand(tree: str) -> Iterator[str]:
    """The paths in a `use` tree such as `a::{b, c::{d, e}}`."""
    innermost = re.search(r"([\w:]*)\{([^{}]*)\}", tree)
    if innermost is None:
        yield from filter(None, tree.split(","))
        return
    prefix, names = innermost.groups()
    flat = ",".join(prefix + name for name in names.split(",") if name)
    yield from expand(tree[: innermost.start()] + flat + tree[innermost.end() :])


def named_paths(file: Path) -> Iterator[list[str]]:
    code = file.read_text(encoding="utf-8").split("#[cfg(test)]\nmod tests")[0]
    code = re.sub(r"//.*", "", code)
    imports = re.compile(r"\buse ([^;]+);")
    for tree in imports.findall(code):
        for path in expand(re.sub(r" as \w+|\s", "", tree)):
            yield path.split("::")
    for path in re.findall(r"\b(?:crate|super)(?:::\w+)+", imports.sub("", code)):
        yield path.split("::")


def resolve(path: list[str], origin: Module, known: dict[Module, Path]) -> Module | None:
    """The last module on a path, or None if the path leaves the crate."""
    if path[0] not in ("crate", "super") and (*origin, path[0]) not in known:
        return None
    module = origin
    for name in path:
        if name == "crate":
            module = ()
        elif name == "super":
            module = module[:-1]
        elif (*module, name) in known:
            module = (*module, name)
        else:
            break
    return module


def faults(crate: Path) -> Iterator[str]:
    known = modules(crate / "src")
    graph: dict[Module, set[Module]] = {}
    for module, file in known.items():
        targets = (resolve(path, module, known) for path in named_paths(file))
        graph[module] = {target for target in targets if target is not None} - {module}
        if () in graph[module]:
            yield f"{file} imports through lib.rs; name the module that defines the item"
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        yield "a cycle: " + " <- ".join(str(known[module]) for module in error.args[1])
    if crate.name == "nltgcr-core":
        row = {folder: index for index, folders in enumerate(CORE_ROWS) for folder in folders}
        for module, used in graph.items():
            for target in filter(None, used):
                if module and module[0] != target[0] and row[target[0]] >= row[module[0]]:
                    yield f"{known[module]} uses {known[target]}, which is not above it"


def main() -> None:
    found = [fault for crate in sys.argv[1:] for fault in faults(Path(crate))]
    if found:
        sys.exit("\n".join(found))


if __name__ == "__main__":
    main()
