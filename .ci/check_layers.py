#!/usr/bin/env python3
"""Checks that the modules of Rust crates are layered.

    .ci/check_layers.py CRATE_FOLDER...

It reports three faults in each crate's `src`:

- An import circle between sibling modules, at any depth. A module's imports include those of all
  the modules inside it.
- A folder with more than 14 source files.
- An import that a folder's `mod.rs` does not allow. Each `mod.rs` needs one sentence of this form
  in its `//!` comment, with paths that start at the crate's root:

      May import: `error`, `grid`, `scan::plan`.
      May import: nothing.

  The sentence covers every file below the folder. The folder's own modules and other crates are
  always allowed.

An import is any path that starts with `crate`, `super`, `self` or a child module, in a `use` or in
other code. Re-exports are followed to the module that defines the name. Modules under
`#[cfg(test)]` are left out. The check reads text and not types, so it cannot see a method that
another module adds to a type.
"""

import argparse
import graphlib
import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

MOST_FILES = 14

ModulePath = tuple[str, ...]

COMMENT_OR_LITERAL = re.compile(
    r"""//[^\n]*|/\*.*?\*/|\bb?r(\#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.[^']*|[^'\\])'""", re.DOTALL
)
TEST_MODULE = re.compile(r"#\[cfg\(test\)\]\s*(?:#\[[^\]]*\]\s*)*(?:pub\S*\s+)?mod\s+\w+\s*([;{])")
CHILD_MODULE = re.compile(r"\bmod\s+(\w+)\s*;")
USE = re.compile(r"\buse\s+([\w{][^;]*);")
PATH = re.compile(r"(?<![\w:])\w+(?:::\w+)+")
ALLOWANCE = re.compile(r"May import: (nothing|`[\w:]+`(?:, `[\w:]+`)*)\.")


@dataclass
class Module:
    """One source file, and the paths that it names. All paths start at the crate's root."""

    file: Path
    words: set[str]
    #: What each name that a `use` brings in stands for.
    names: dict[str, ModulePath] = field(default_factory=dict)
    #: The modules that it imports with `*`.
    globs: list[ModulePath] = field(default_factory=list)
    paths: list[ModulePath] = field(default_factory=list)


@dataclass(frozen=True, order=True)
class Import:
    source: ModulePath
    target: ModulePath
    file: Path


def spell(path: ModulePath) -> str:
    return "::".join(path)


def is_within(path: ModulePath, outer: ModulePath) -> bool:
    return path[: len(outer)] == outer


def read_code(file: Path) -> str:
    """The text of a file without its comments, literals and test modules."""
    code = COMMENT_OR_LITERAL.sub(" ", file.read_text(encoding="utf-8"))
    while found := TEST_MODULE.search(code):
        end, depth = found.end(), int(found[1] == "{")
        while depth:
            depth += {"{": 1, "}": -1}.get(code[end], 0)
            end += 1
        code = code[: found.start()] + code[end:]
    return code


def expand_use(tree: str) -> Iterator[tuple[ModulePath, str]]:
    """Each path in the tree of a `use`, with the name that it is given."""
    prefixes: list[ModulePath] = [()]
    path: ModulePath = ()
    alias = None
    tokens = iter([*re.findall(r"\w+|[{},*]", tree), ","])
    for token in tokens:
        if token == "{":
            prefixes.append(prefixes[-1] + path)
            path = ()
        elif token in ",}":
            if path:
                whole = prefixes[-1] + (() if path == ("self",) else path)
                yield whole, alias or whole[-1]
            path, alias = (), None
            if token == "}":
                prefixes.pop()
        elif token == "as":
            alias = next(tokens)
        else:
            path += (token,)


def from_root(path: ModulePath, own: ModulePath, children: list[str]) -> ModulePath | None:
    """A path as the crate's root would spell it, or None if it leads out of the crate."""
    if path[0] == "crate":
        return path[1:]
    if path[0] not in ("self", "super", *children):
        return None
    while path and path[0] in ("self", "super"):
        own, path = own[:-1] if path[0] == "super" else own, path[1:]
    return own + path


def load(file: Path, own: ModulePath, modules: dict[ModulePath, Module]) -> None:
    """Adds the module in a file to `modules`, and all that it declares."""
    code = read_code(file)
    children = CHILD_MODULE.findall(code)
    module = modules[own] = Module(file, set(re.findall(r"\w+", code)))
    for tree in USE.findall(code):
        for written, name in expand_use(tree):
            if (path := from_root(written, own, children)) is None:
                continue
            if name == "*":
                module.globs.append(path[:-1])
            else:
                module.names[name] = path
                module.paths.append(path)
    for text in PATH.findall(USE.sub("", code)):
        if (path := from_root(tuple(text.split("::")), own, children)) is not None:
            module.paths.append(path)
    folder = file.parent if not own or file.name == "mod.rs" else file.with_suffix("")
    for child in children:
        for candidate in (folder / f"{child}.rs", folder / child / "mod.rs"):
            if candidate.exists():
                load(candidate, (*own, child), modules)


def definer(
    path: ModulePath, modules: dict[ModulePath, Module], seen: frozenset[ModulePath] = frozenset()
) -> ModulePath:
    """The module that defines what a path names."""
    depth = max(depth for depth in range(len(path) + 1) if path[:depth] in modules)
    owner, rest = path[:depth], path[depth:]
    if not rest or path in seen:
        return owner
    if rest[0] in modules[owner].names:
        return definer(modules[owner].names[rest[0]] + rest[1:], modules, seen | {path})
    for glob in modules[owner].globs:
        if glob in modules and rest[0] in modules[glob].words:
            return definer(glob + rest, modules, seen | {path})
    return owner


def find_imports(modules: dict[ModulePath, Module]) -> list[Import]:
    found = set()
    for own, module in modules.items():
        paths = list(module.paths)
        for glob in module.globs:
            # A glob imports its module, and those of that module's own imports that are mentioned.
            names = modules[glob].names if glob in modules else {}
            paths += [glob, *((*glob, name) for name in names if name in module.words)]
        found |= {Import(own, definer(path, modules), module.file) for path in paths}
    return sorted(found)


def circle_faults(parent: ModulePath, imports: list[Import]) -> Iterator[str]:
    """One circle among the children of a module, if there is any, with a file for each step."""
    depth = len(parent) + 1
    graph: dict[ModulePath, dict[ModulePath, Path]] = {}
    for step in imports:
        source, target = step.source[:depth], step.target[:depth]
        if source != target and source[:-1] == target[:-1] == parent and source and target:
            graph.setdefault(source, {}).setdefault(target, step.file)
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        steps = (f"{spell(a)} imports {spell(b)} ({graph[a][b]})" for a, b in pairwise(circle))
        yield "import circle: " + ", ".join(steps)


def allowance_faults(own: ModulePath, file: Path, imports: list[Import]) -> Iterator[str]:
    """The imports from below a folder that its `mod.rs` does not allow."""
    comment = re.findall(r"^//!(.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
    sentence = ALLOWANCE.search(" ".join(line.strip() for line in comment))
    if sentence is None:
        yield f"{file}: its comment needs a sentence such as: May import: `error`, `grid::axis`."
        return
    allowed = [own, *(tuple(text.split("::")) for text in re.findall(r"`(.*?)`", sentence[1]))]
    for step in imports:
        # What a parent defines itself is shared by all that is inside it.
        is_allowed = is_within(own, step.target) or any(is_within(step.target, a) for a in allowed)
        if is_within(step.source, own) and not is_allowed:
            yield f"{step.file}: imports {spell(step.target)}, which {file} does not allow"


def size_faults(source: Path) -> Iterator[str]:
    for folder, count in sorted(Counter(file.parent for file in source.rglob("*.rs")).items()):
        if count > MOST_FILES:
            yield f"{folder}: has {count} source files, and may have {MOST_FILES}"


def crate_faults(crate: Path) -> Iterator[str]:
    source = crate / "src"
    roots = [root for root in (source / "lib.rs", source / "main.rs") if root.exists()]
    if not roots:
        yield f"{crate}: has neither src/lib.rs nor src/main.rs"
    yield from size_faults(source)
    for root in roots:
        modules: dict[ModulePath, Module] = {}
        load(root, (), modules)
        imports = find_imports(modules)
        for own, module in modules.items():
            yield from circle_faults(own, imports)
            if module.file.name == "mod.rs":
                yield from allowance_faults(own, module.file, imports)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("crates", nargs="+", type=Path, help="folders that hold a Cargo.toml")
    faults = [fault for crate in parser.parse_args().crates for fault in crate_faults(crate)]
    for fault in faults:
        print(fault)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
