"""Which modules are the user's own, and which of those a function imports when it runs."""

import contextlib
import csv
import dis
import functools
import importlib
import importlib.util
import site
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any


@functools.cache
def _recorded(folder: Path) -> frozenset[str]:
    """The files that an installer has put into a folder, and the folders that hold them."""
    files: set[str] = set()
    for record in folder.glob("*.dist-info/RECORD"):
        with contextlib.suppress(OSError, ValueError, csv.Error):
            rows = csv.reader(record.read_text("utf-8").splitlines())
            files.update(row[0] for row in rows if row)
    return frozenset(files | {file.rpartition("/")[0] for file in files})


@functools.cache
def _is_installed(place: str, depth: int) -> bool:
    """For the file or the folder of a module whose name has `depth` parts."""
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    path = Path(place).resolve()
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    if any(path.is_relative_to(Path(folder).resolve()) for folder in folders):
        return True
    roots = path.parents[depth - 1 : depth + 1]
    return any(path.relative_to(root).as_posix() in _recorded(root) for root in roots)


def _lies_with_user(name: str, file: str | None, folders: Iterable[str] | None) -> bool:
    places = [file] if file else list(folders or ())
    is_library = all(_is_installed(place, name.count(".") + 1) for place in places)
    return name.split(".")[0] != "mcco" and not is_library


def is_own(module: types.ModuleType) -> bool:
    """Whether the user may edit it, unlike a library, wherever that is installed."""
    known = getattr(module, "__dict__", {})
    return _lies_with_user(known.get("__name__", ""), known.get("__file__"), known.get("__path__"))


def _statements(code: types.CodeType) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each module that the code may import, with its dots, and the names that it takes of that."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    # Only the values of the two steps before count, since their opcodes differ between Pythons.
    for level, taken, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            yield "." * level.argval + step.argval, taken.argval or ()
    if {"import_module", "__import__"} & set(code.co_names):
        yield from ((own, ()) for own in code.co_consts if isinstance(own, str))


def _may_be_own(name: str) -> bool:
    """Tells without importing it, since a library may be slow to load or only optional."""
    if name in sys.modules:
        return name == "__main__" or is_own(sys.modules[name])
    spec = importlib.util.find_spec(name)
    if spec is None:
        return False
    file = spec.origin if spec.has_location else None
    return _lies_with_user(name, file, spec.submodule_search_locations)


def imported(code: types.CodeType, scope: dict[str, Any]) -> list[types.ModuleType]:
    """The user's own modules that the code imports, with their packages. This loads them."""
    modules = []
    for stated, taken in _statements(code):
        # A module that fails here fails in the stage too, unless the stage does without it.
        with contextlib.suppress(Exception):
            parts = importlib.util.resolve_name(stated, scope.get("__package__")).split(".")
            if _may_be_own(parts[0]):
                __import__(".".join(parts), fromlist=taken)
                modules += [sys.modules[".".join(parts[: end + 1])] for end in range(len(parts))]
    return modules
