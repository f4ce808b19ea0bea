"""A package's `__init__.py` is its door. What it lists is loaded when first used, so `--help` needs no numba."""

import ast
import inspect
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any


def on_demand(package: str) -> Callable[[str], Any]:
    """A module's `__getattr__` that carries out the imports which the package lists under `TYPE_CHECKING`."""

    def load(name: str) -> Any:
        door = sys.modules[package]
        if name not in door.__all__:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        setattr(door, name, getattr(import_module(_homes(package)[name]), name))
        return getattr(door, name)

    return load


@cache
def _homes(package: str) -> dict[str, str]:
    nodes = ast.walk(ast.parse(inspect.getsource(sys.modules[package])))
    return {alias.name: str(node.module) for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
