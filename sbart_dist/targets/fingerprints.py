"""A fingerprint of the code behind a `_target_`, read from its files without running them.

It covers the definition and, through names and imports, all of the user's own code that this reaches. So comments,
layout and an edit to another class in the same file change nothing.
"""

import ast
import hashlib
import symtable
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, NamedTuple

from sbart_dist.source_digest import digest_of, modules_in
from sbart_dist.targets import interactive

_OURS = "sbart_dist"
_EVERYTHING = "*"
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


class Code(NamedTuple):
    fingerprint: str
    files: dict[str, str]  # of the modules that it reaches, by name
    libraries: frozenset[str] = frozenset()  # the installed modules that those import


def targets_in(config: Any) -> Iterator[str]:
    if isinstance(config, dict):
        if "_target_" in config:
            yield str(config["_target_"])
        config = list(config.values())
    if isinstance(config, list):
        for item in config:
            yield from targets_in(item)


def code_of(target: str, folders: Sequence[str] = ()) -> Code | None:
    """None for this package's own targets, and for one whose source cannot be found."""
    reader = _Reader([*sys.path, *folders], target.partition(".")[0])
    if (defined := interactive.fingerprint(target)) is not None:
        reader.statements[target, 0, ""] = defined
    for dotted in interactive.imported_by(target) if interactive.is_interactive(target) else [target]:
        reader.follow(dotted)
    if not reader.statements:
        return None
    text = "\n".join(statement for _, statement in sorted(reader.statements.items()))
    return Code(hashlib.sha256(text.encode()).hexdigest()[:16], reader.files, frozenset(reader.libraries))


@cache
def samplers_fingerprint() -> str:
    """Of this package's samplers: a chain goes on only from a state that the same code saved."""
    return digest_of(modules_in("sampler", "model", "baselines"))


class _Statement(NamedTuple):
    text: str
    binds: set[str]
    uses: set[str]  # dotted, as in helpers.scale
    imports: list[tuple[str, str]]  # a name, and the dotted path that it stands for
    is_import: bool


class _Reader:
    def __init__(self, path: list[str], top_package: str) -> None:
        self.statements: dict[tuple[str, int, str], str] = {}
        self.files: dict[str, str] = {}
        self.libraries: set[str] = set()
        self._path, self._top_package = path, top_package
        self._followed: set[str] = set()

    def follow(self, dotted: str) -> None:
        if dotted in self._followed or dotted.count(".") > 20 or (found := self._locate(dotted)) is None:
            return
        self._followed.add(dotted)
        module, file, rest = found
        self.files[module] = file
        package = module if file.endswith("__init__.py") else module.rpartition(".")[0]
        name = rest[0] if rest else _EVERYTHING
        statements = _statements(Path(file).read_bytes(), package)
        binding = [one for one in statements if name == _EVERYTHING or {name, _EVERYTHING} & one.binds]
        for order, statement in enumerate(one for one in binding if not one.is_import):
            self.statements[f"{module}.{name}", order, ""] = statement.text
            for used in statement.uses:
                self.follow(f"{module}.{used}")
                root, dot, attributes = used.partition(".")
                for path in (path for alias, path in statement.imports if alias == root):
                    self.follow(path + dot + attributes)
        for alias, path in (pair for statement in binding for pair in statement.imports):
            if alias == _EVERYTHING:
                self.follow(".".join([path, *rest]))
            elif name in (alias, _EVERYTHING):
                self.statements[f"{module}.{name}", -1, path] = f"{alias} = {path}"
                self.follow(".".join([path, *rest[1:]]))

    def _locate(self, dotted: str) -> tuple[str, str, list[str]] | None:
        """The innermost module on a dotted path, its file, and the names that follow it."""
        parts, search, found = dotted.split("."), self._path, None
        if parts[0] == _OURS or parts[0] in sys.stdlib_module_names:
            return None
        for count, part in enumerate(parts, 1):
            if (spec := PathFinder.find_spec(part, search)) is None:
                break
            places = [spec.origin] if spec.origin else spec.submodule_search_locations or []
            if count == 1 and places and all(map(_is_installed, places)):
                self.libraries.add(part)
            if spec.origin and spec.origin.endswith(".py"):
                found = ".".join(parts[:count]), spec.origin, parts[count:]
            search = list(spec.submodule_search_locations or [])
        if found is None or (_is_installed(found[1]) and parts[0] != self._top_package):
            return None
        return found


def _is_installed(file: str) -> bool:
    return "site-packages" in file or file.startswith(sysconfig.get_path("purelib"))


@lru_cache(maxsize=256)
def _statements(source: bytes, package: str) -> list[_Statement]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return [_Statement(repr(source), {_EVERYTHING}, set(), [], False)]
    for node in ast.walk(tree):
        if isinstance(node, (*_DEFINITIONS, ast.Module)) and ast.get_docstring(node) is not None:
            node.body = node.body[1:] or [ast.Pass()]
    return [
        _statement(node, package)
        for node in tree.body
        if not (isinstance(node, ast.If) and "__name__" in ast.unparse(node.test))
    ]


def _statement(node: ast.stmt, package: str) -> _Statement:
    text, imports = ast.unparse(node), list(_imports(node, package))
    aliases = {alias for alias, _ in imports}
    if isinstance(node, ast.Import | ast.ImportFrom):
        return _Statement(text, aliases, set(), imports, True)
    paths = set(_dotted_names(node))
    reachable = _globals(symtable.symtable(text, "", "exec")) | aliases
    uses = {path for path in paths if path.partition(".")[0] in reachable}
    return _Statement(text, set(_changed_names(node)), uses, imports, False)


def _changed_names(node: ast.AST) -> Iterator[str]:
    """What a statement defines, assigns to, or calls a method of for its effect."""
    if isinstance(node, _DEFINITIONS):
        yield node.name
    elif isinstance(node, ast.alias):
        yield node.asname or node.name.partition(".")[0]
    elif isinstance(getattr(node, "ctx", None), ast.Store | ast.Del):
        yield from (path.partition(".")[0] for path in _dotted_names(node))
    else:
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            yield from (path.partition(".")[0] for path in _dotted_names(node.value.func) if "." in path)
        for child in ast.iter_child_nodes(node):
            yield from _changed_names(child)


def _dotted_names(node: ast.AST) -> Iterator[str]:
    inner = node
    while isinstance(inner, ast.Attribute):
        inner = inner.value
    if isinstance(inner, ast.Name):
        yield ast.unparse(node)
    else:
        for child in ast.iter_child_nodes(inner):
            yield from _dotted_names(child)


def _globals(table: symtable.SymbolTable) -> set[str]:
    is_top = table.get_type() != "function"
    own = {
        one.get_name() for one in table.get_symbols() if one.is_referenced() and (is_top or one.is_global())
    }
    return own.union(*map(_globals, table.get_children()))


def _imports(statement: ast.stmt, package: str) -> Iterator[tuple[str, str]]:
    for node in ast.walk(statement):
        if isinstance(node, ast.Import):
            for alias in node.names:
                root = alias.name.partition(".")[0]
                yield (alias.asname, alias.name) if alias.asname else (root, root)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield alias.asname or alias.name, module if alias.name == "*" else f"{module}.{alias.name}"
