"""A digest of what Python stages would do: their code, and the values that it can reach."""

import dis
import functools
import hashlib
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ._modules import imported, is_own

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(Ellipsis))
_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_RANDOM = (np.random.Generator, np.random.RandomState)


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
        has_imports: Whether a function imports any of those when it runs.
    """

    def __init__(self, problem: object, *, with_state: bool = True, is_deep: bool = True) -> None:
        """Without `with_state`, containers and objects that a run may change are left out.

        Without `is_deep` it is the digest of format 2, which follows no import within a function,
        no namespace package and no name in quotes.
        """
        self.has_imports, self._is_deep = False, is_deep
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

    def _note(self, name: str | None) -> bool:
        """Whether the user may edit this module, unlike a library, which counts by its name."""
        if name is None or name == "__main__" or name not in sys.modules:
            return True
        module = sys.modules[name]
        if not is_own(module) or not (self._is_deep or getattr(module, "__file__", None)):
            return False
        self.modules.add(module)
        return True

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
                # Since Python 3.14 annotations are a function, which holds line numbers.
                for key in ("_abc_impl", "__annotate__", "__annotate_func__"):
                    own.pop(key, None)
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
        read = sorted({step.argval for step in steps if step.opname in _GLOBAL_LOADS})
        keywords = sorted((function.__kwdefaults__ or {}).items())
        values = [function.__code__, function.__defaults__, *keywords, *captured]
        values += [function.__globals__.get(name) for name in read]
        if self._is_deep:
            # `getattr` may read a module's attribute by a name in quotes.
            names |= {own for code in codes for own in code.co_consts if isinstance(own, str)}
            modules = [own for code in codes for own in imported(code, function.__globals__)]
            self.has_imports |= bool(modules)
            values += modules
        return self._each(values, names)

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


def code_digests(problem: object, *, with_state: bool) -> str:
    """What a checkpoint knows stages by. One of format 2 has only the second digest."""
    both = (Identity(problem, with_state=with_state, is_deep=own) for own in (True, False))
    return " ".join(own.digest for own in both)
