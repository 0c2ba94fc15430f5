"""A digest of everything that a kernel's machine code depends on.

The digest follows the names that the kernel uses to its steps and constants, in any module, and
reads them from memory, as numba does. So it holds no path, time or line number, and editing a file
after its import cannot cache old code under the new code's digest.
"""

import hashlib
import sys
import uuid
from collections.abc import Iterator
from importlib.resources import files
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba import types
from numba.core.typing.templates import builtin_registry

# No kernel refers to these files by name, so their whole source is hashed, once at import.
_OPERATORS = tuple(
    hashlib.sha256(files(__package__).joinpath(name).read_bytes()).hexdigest()
    for name in (
        "bounds.py",
        "codegen.py",
        "lowering.py",
        "pipeline.py",
        "small.py",
        "temporaries.py",
    )
)
_VERSIONS = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
_first_meanings: dict[FunctionType, list[Any]] = {}


def fingerprint(function: FunctionType, *circumstances: Any) -> str:
    """Return a digest that changes with the code that `function` runs, or with `circumstances`."""
    walk = _Walk({__name__.partition(".")[0], _package_of(function)})
    words = list(walk.words((_OPERATORS, _VERSIONS, function, circumstances)))
    while methods := walk.take_called_methods():
        words += walk.words(methods)
    return hashlib.sha256("\0".join(words).encode()).hexdigest()[:32]


def _package_of(value: Any) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]


def _names_in(code: CodeType) -> set[str]:
    nested = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*map(_names_in, nested))


def _has_changed(function: FunctionType, used: list[Any]) -> bool:
    """Return whether the globals that `function` uses were rebound since its first digest.

    After a module is reloaded, numba may still hold a step compiled with the old constants.
    """

    def identities(items: list[Any]) -> list[Any]:
        return [identities(item) if isinstance(item, list) else id(item[1]) for item in items]

    return identities(_first_meanings.setdefault(function, used)) != identities(used)


class _Walk:
    """A traversal that describes values as strings to hash.

    Functions and classes of other packages contribute only their names.
    """

    def __init__(self, packages: set[str]) -> None:
        self.packages = packages
        self.seen: dict[int, int] = {}
        self.names: set[str] = set()
        self.tuple_methods: list[tuple[str, Any]] = []
        self.overloads: dict[int, list[Any]] = {}
        for stub, kind in builtin_registry.globals:
            for template in getattr(kind, "templates", ()):
                if _package_of(body := getattr(template, "_overload_func", None)) in packages:
                    self.overloads.setdefault(id(stub), []).append((body, template._jit_options))

    def words(self, value: Any) -> Iterator[str]:
        if isinstance(value, tuple | list):
            yield f"{type(value).__name__} of {len(value)} {getattr(value, '_fields', '')}"
            for item in value:
                yield from self.words(item)
        elif isinstance(value, dict):
            yield from self.words(list(value.items()))
        elif isinstance(value, set | frozenset):
            yield from self.words(sorted(value, key=repr))
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype} {value.shape} {value.strides} {value.tobytes().hex()}"
        elif isinstance(value, CodeType):
            yield repr((value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames))
            yield from self.words(value.co_consts)
        elif isinstance(value, types.BaseTuple):  # its own name leaves out the names of the fields
            kind: Any = value
            yield from self.words((getattr(kind, "instance_class", None), kind.types))
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif hasattr(value, "__qualname__"):
            yield f"{getattr(value, '__module__', '')}.{value.__qualname__}"
            if id(value) in self.seen:
                yield f"as number {self.seen[id(value)]}"
            elif _package_of(value) in self.packages:
                self.seen[id(value)] = len(self.seen)
                yield from self.words(self._parts(value))
        elif type(value).__repr__ is object.__repr__:  # which would be an address
            is_own = _package_of(value) in self.packages
            yield from self.words((type(value), vars(value) if is_own else None))
        else:
            yield repr(value)

    def take_called_methods(self) -> list[Any]:
        """Remove and return the pending named-tuple methods that the visited code names.

        Most methods of a named tuple serve only Python, but an intrinsic may call one.
        """
        called = [method for name, method in self.tuple_methods if name in self.names]
        self.tuple_methods = [pair for pair in self.tuple_methods if pair[0] not in self.names]
        return called

    def _parts(self, value: Any) -> Any:
        if isinstance(value, FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            self.names |= (names := _names_in(value.__code__))
            used = self._look_up(sorted(names), value.__globals__)
            if _has_changed(value, used):
                return uuid.uuid4().hex
            defaults = value.__defaults__, value.__kwdefaults__
            return value.__code__, defaults, cells, used, self.overloads.get(id(value))
        if hasattr(value, "__wrapped__"):  # a step, an intrinsic or a class method
            return value.__wrapped__, getattr(value, "targetoptions", None)
        owners = [
            kind for kind in getattr(value, "__mro__", ()) if _package_of(kind) in self.packages
        ]
        members = [pair for owner in owners for pair in vars(owner).items()]
        numbers = [
            (name, member)
            for name, member in members
            if isinstance(member, int | float) and not name.startswith("__")
        ]
        methods = [(name, member) for name, member in members if hasattr(member, "__qualname__")]
        if hasattr(value, "_fields"):
            self.tuple_methods += [pair for pair in methods if not pair[0].startswith("_")]
            return numbers, value._fields, value._field_defaults
        return numbers, [method for _, method in methods], dict(getattr(value, "__members__", {}))

    def _look_up(self, names: list[str], scope: dict[str, Any], *outer: ModuleType) -> list[Any]:
        """Return the values of `names` in `scope`, and in the modules that they lead to."""
        found = [(name, scope[name]) for name in names if name in scope]
        modules = [value for _, value in found if isinstance(value, ModuleType)]
        return found + [
            self._look_up(names, vars(module), module, *outer)
            for module in modules
            if module.__name__.partition(".")[0] in self.packages and module not in outer
        ]
