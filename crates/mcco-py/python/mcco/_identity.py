"""A digest of what Python stages would do: their code, and the values that it can reach."""

import dis
import functools
import hashlib
import site
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(Ellipsis))
_RANDOM = (np.random.Generator, np.random.RandomState)


@functools.cache
def _is_installed(file: str) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(Path(file).resolve().is_relative_to(Path(folder).resolve()) for folder in folders)


def _is_own(module: str | None) -> bool:
    """Whether the user may edit this module, unlike a library, which counts by its name."""
    if module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__file__", None)
    return module.split(".")[0] != "mcco" and file is not None and not _is_installed(file)


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


class Identity:
    """Walks everything that a problem refers to.

    Attributes:
        digest: The result.
        modules: The user's own modules that it met.
    """

    def __init__(self, problem: object, *, with_state: bool = True) -> None:
        """Without `with_state`, containers and objects that a run may change are left out."""
        self.modules: set[types.ModuleType] = set()
        self._with_state = with_state
        # Each object is kept, so that its id cannot pass to another.
        self._seen: dict[tuple[int, frozenset[str]], tuple[object, bytes]] = {}
        self.digest = self._of(problem, frozenset()).hex()

    def _of(self, value: Any, names: frozenset[str]) -> bytes:
        """`names` are the attributes that the code which reads the value might ask for."""
        if type(value) in _PLAIN:
            return hashlib.sha256(
                ascii(hex(value) if type(value) is int else value).encode()
            ).digest()
        key = (id(value), names if isinstance(value, types.ModuleType) else frozenset())
        if key not in self._seen:
            self._seen[key] = (value, b"itself")
            hasher = hashlib.sha256(type(value).__name__.encode())
            for part in self._parts(value, names):
                hasher.update(part)
            self._seen[key] = (value, hasher.digest())
        return self._seen[key][1]

    def _each(self, values: Iterable[object], names: frozenset[str] = frozenset()) -> list[bytes]:
        return [self._of(value, names) for value in values]

    def _note(self, module: str | None) -> bool:
        if module in sys.modules and module != "__main__" and _is_own(module):
            self.modules.add(sys.modules[module])
        return _is_own(module)

    def _parts(self, value: Any, names: frozenset[str]) -> list[bytes]:
        match value:
            case types.CodeType():
                return self._each([value.co_code, value.co_consts, value.co_names])
            case types.FunctionType():
                return self._function(value)
            case types.MethodType():
                return self._each([value.__func__, value.__self__])
            case functools.partial():
                return self._each([value.func, value.args, *sorted(value.keywords.items())])
            case types.ModuleType() if self._note(value.__name__):
                used = sorted(names & vars(value).keys())
                return self._each([vars(value)[name] for name in used], names)
            case types.ModuleType():
                return self._each([value.__name__])
            case type() if self._note(value.__module__):
                own = {k: v for k, v in vars(value).items() if callable(v) or k[:2] != "__"}
                own.pop("_abc_impl", None)
                return self._each([value.__bases__, *sorted(own.items())])
            case type() | types.BuiltinFunctionType() | np.ufunc():
                return self._each([value.__name__])
            case property():
                return self._each([value.fget])
            case functools.cached_property():
                return self._each([value.func])
            case np.ndarray() | np.generic() if not value.dtype.hasobject:
                return self._each([str(value.dtype), value.shape]) + [value.tobytes()]
            case tuple():
                return self._each(value, names)
            case frozenset():
                return sorted(self._each(value))
        return self._object(value, names)

    def _function(self, function: types.FunctionType) -> list[bytes]:
        captured = []
        for cell in function.__closure__ or ():
            try:
                captured.append(cell.cell_contents)
            except ValueError:
                captured.append(None)
        if not self._note(function.__globals__.get("__name__")):
            # A library's decorator holds the user's function.
            return self._each([function.__qualname__, *filter(callable, captured)])
        codes = list(_codes(function.__code__))
        names = frozenset(name for code in codes for name in code.co_names)
        steps = (step for code in codes for step in dis.get_instructions(code))
        read = sorted(
            {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        )
        keywords = sorted((function.__kwdefaults__ or {}).items())
        values = [function.__code__, function.__defaults__, *keywords, *captured]
        return self._each(values + [function.__globals__.get(name) for name in read], names)

    def _object(self, value: Any, names: frozenset[str]) -> list[bytes]:
        if isinstance(value, staticmethod | classmethod) or (
            callable(value) and hasattr(type(value), "cache_info")
        ):
            return self._each([value.__wrapped__])
        parameters = getattr(type(value), "__dataclass_params__", None)
        if isinstance(value, _RANDOM) or not (
            self._with_state or (parameters and parameters.frozen)
        ):
            return self._each([type(value)])
        if isinstance(value, list):
            return self._each(value, names)
        if isinstance(value, dict):
            return self._each(value.items(), names)
        if isinstance(value, set):
            return sorted(self._each(value))
        try:
            # What pickle would store is the object's content, whatever its class.
            recipe = value.__reduce_ex__(4)
            parts = [tuple(part) if isinstance(part, Iterator) else part for part in recipe[1:]]
            if isinstance(recipe, str):
                parts = [recipe]
            if parameters:
                parts = sorted(vars(value).items())
            return self._each([type(value), *parts])
        except Exception:
            # A lock or an open file has no content to compare.
            return self._each([type(value)])
