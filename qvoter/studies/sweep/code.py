"""What a function's code does, apart from its layout, comments, docstrings and file."""

import ast
import bisect
import dis
import functools
import linecache
import os
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from importlib.machinery import SourceFileLoader
from typing import Any, NamedTuple

OWN_PACKAGES = ("qvoter", "qvoter_variants")
# These depend on line breaks, or on whether a name was imported in the same file or cell.
_INERT = ("NOP", "EXTENDED_ARG", "PUSH_NULL", "NOT_TAKEN")
_ALIKE = {"LOAD_METHOD": "LOAD_ATTR"}
_MUTATORS = ("append", "add", "extend", "insert", "setdefault", "update", "appendleft")


class Uses(NamedTuple):
    """The names in a function, and in those nested in it."""

    globals: set[str]
    attributes: set[str]
    imports: dict[str, list[str]]
    written: set[str]


def package_of(value: Any) -> str:
    """The top-level package of a function, class or module."""
    return _module_name(value).partition(".")[0]


def _module_name(value: Any) -> str:
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, types.FunctionType):
        # A decorator copies __module__ from the function that it wraps.
        return str(value.__globals__.get("__name__"))
    return str(getattr(value, "__module__", None) or "builtins")


@functools.cache
def _library_folders() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    folders = [paths["stdlib"], paths["platstdlib"], paths["purelib"], paths["platlib"]]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    return tuple(os.path.join(os.path.realpath(folder), "") for folder in folders)


@functools.cache
def is_library_file(package: str, file: str | None) -> bool:
    """Whether a package's file is qvoter's, Python's or an installed library's."""
    if package in OWN_PACKAGES or package == "__main__":
        return package != "__main__"
    if not file or not os.path.isabs(file):
        return package in sys.stdlib_module_names
    return os.path.realpath(file).startswith(_library_folders())


def is_library(value: Any) -> bool:
    """Whether a function, class or module is not the user's own."""
    module = sys.modules.get(_module_name(value)) or sys.modules.get(package_of(value))
    return is_library_file(package_of(value), vars(module).get("__file__") if module else None)


def _constant(value: Any) -> Any:
    if isinstance(value, types.CodeType):
        return compiled_form(value)
    if isinstance(value, tuple):
        return [_constant(item) for item in value]
    if isinstance(value, frozenset):
        return {"set": sorted(repr(_constant(item)) for item in value)}
    return ascii(value)


def compiled_form(code: types.CodeType) -> Any:
    """The instructions as plain data: exact, but only within one version of Python."""
    steps = [step for step in dis.get_instructions(code) if step.opname not in _INERT]
    offsets = [step.offset for step in steps]

    def argument(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasjrel:
            return bisect.bisect_left(offsets, step.argval)
        if step.opcode in dis.hasconst:
            return _constant(code.co_consts[step.arg or 0])
        return _constant(step.argval)

    guarded = [
        [bisect.bisect_left(offsets, offset) for offset in (entry.start, entry.end, entry.target)]
        for entry in getattr(dis.Bytecode(code), "exception_entries", ())
    ]
    parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return [parameters, guarded, [[_ALIKE.get(s.opname, s.opname), argument(s)] for s in steps]]


def _tree(node: Any) -> Any:
    """A syntax tree without its empty fields, which is how versions of Python differ."""
    if isinstance(node, list):
        return [_tree(item) for item in node if not _is_docstring(item)]
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = {
        name: _tree(value)
        for name, value in ast.iter_fields(node)
        if value is not None and value != [] and name not in ("ctx", "kind")
    }
    return [type(node).__name__, dict(sorted(fields.items()))]


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


@functools.lru_cache(maxsize=8)
def _definitions(source: str) -> list[tuple[int, str, ast.AST]]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return []
    return [
        (
            min(part.lineno for part in [node, *getattr(node, "decorator_list", ())]),
            getattr(node, "name", "<lambda>"),
            node,
        )
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef | ast.Lambda)
    ]


def _source(code: types.CodeType) -> str:
    linecache.checkcache(code.co_filename)
    return "".join(linecache.getlines(code.co_filename))


def source_form(code: types.CodeType) -> Any:
    """The syntax tree as plain data, the same in every Python; None without one clear source."""
    definitions = _definitions(_source(code))
    place = code.co_firstlineno, code.co_name
    found = [node for line, name, node in definitions if (line, name) == place]
    return _tree(found[0]) if len(found) == 1 else None


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


@functools.lru_cache(maxsize=8)
def _compiled(source: str) -> list[types.CodeType]:
    try:
        return list(_nested(compile(source, "<source>", "exec", dont_inherit=True)))
    except (SyntaxError, ValueError):
        return []


def is_out_of_date(function: types.FunctionType) -> bool:
    """Whether a function's module has been edited since, so that workers would import another."""
    code, scope = function.__code__, function.__globals__
    imported = type(scope.get("__loader__")) is SourceFileLoader and scope["__name__"] != "__main__"
    if not imported or code.co_filename != scope.get("__file__"):
        return False
    now = [part for part in _compiled(_source(code)) if part.co_name == code.co_name]
    return compiled_form(code) not in map(compiled_form, now)


def names_used(code: types.CodeType) -> Uses:
    """The names that code reads, and the outer variables that it assigns to or adds to."""
    uses = Uses(set(), set(), {}, set())
    for part in _nested(code):
        # In 'name[key] = value' and 'name.append(value)', every step starts where the name does.
        loaded: dict[Any, str] = {}
        taken: list[str] = []
        for step in dis.get_instructions(part):
            start = step.positions and (step.positions.lineno, step.positions.col_offset)
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF"):
                loaded[start] = step.argval
                if step.opname != "LOAD_DEREF":
                    uses.globals.add(step.argval)
            elif step.opname in ("STORE_GLOBAL", "STORE_DEREF"):
                uses.written.add(step.argval)
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                uses.attributes.add(step.argval)
            elif step.opname == "IMPORT_NAME":
                taken = uses.imports.setdefault(step.argval, [])
            elif step.opname == "IMPORT_FROM":
                uses.attributes.add(step.argval)
                taken.append(step.argval)
            adds = step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _MUTATORS
            if (adds or step.opname == "STORE_SUBSCR") and start in loaded:
                uses.written.add(loaded[start])
    return uses
