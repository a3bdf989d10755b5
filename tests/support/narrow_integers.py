"""Runs NetKrig as numpy 1 does on Windows, where the default integer has 32 bits.

Its modules are rewritten as they are imported, so that every call and operator passes through
here. What numpy would give as a default integer is narrowed; positions, such as those from
`argsort`, have 64 bits on Windows too.

It is stricter than Windows. A product of two variables in 32 bits is an error whatever its size,
so that small tests find what only a city would overflow.
"""

import ast
import builtins
import operator
import sys
from importlib.machinery import PathFinder, SourceFileLoader

import numpy as np

_POSITIONS = {
    *("argmax", "argmin", "argpartition", "argsort", "argwhere", "bincount", "count_nonzero"),
    *("digitize", "flatnonzero", "lexsort", "nanargmax", "nanargmin", "nonzero", "searchsorted"),
    *("tril_indices", "triu_indices", "unique", "unravel_index", "intersect1d"),
}
_TYPED_BY = {"full": slice(1, None), "repeat": slice(1), "tile": slice(1)}  # the other are sizes
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Pow: "pow",
    ast.LShift: "lshift",
    ast.FloorDiv: "floordiv",
    ast.Mod: "mod",
}
_NUMPY = (np.ndarray, np.generic)


def _is_wide(value):
    if isinstance(value, (list, tuple)):
        return any(map(_is_wide, value))
    if isinstance(value, (np.dtype, type)):
        return value is np.int64 or (isinstance(value, np.dtype) and value == np.int64)
    return getattr(value, "dtype", None) is not None and value.dtype == np.int64


def _narrowed(result):
    if not isinstance(result, _NUMPY) or result.dtype != np.int64:
        return result
    narrow = result.astype(np.int32)
    if np.any(narrow != result):
        raise OverflowError("This overflows Windows's default integer.")
    return narrow


def _callable(function):
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    module = getattr(function, "__module__", None) or ""
    is_numpys = isinstance(owner, (*_NUMPY, np.ufunc)) or module.split(".")[0] == "numpy"
    if not is_numpys or isinstance(function, type) or "random" in module or name in _POSITIONS:
        return function

    def call(*args, **options):
        args = [np.int32 if arg is int else arg for arg in args]
        options = {key: np.int32 if arg is int else arg for key, arg in options.items()}
        result = function(*args, **options)
        given = [owner, args[_TYPED_BY.get(name, slice(None))], *options.values()]
        return result if _is_wide(given) else _narrowed(result)

    return call


def _operate(name, left, right, has_constant):
    result = getattr(operator, name)(left, right)
    if not isinstance(result, _NUMPY):
        return result
    result = result if _is_wide([left, right]) else _narrowed(result)
    has_mask = any(np.asarray(side).dtype == bool for side in (left, right))
    can_grow = name in ("pow", "lshift") or (name == "mul" and not has_constant)
    if result.dtype == np.int32 and can_grow and not has_mask:
        raise OverflowError("A product in 32 bits can overflow on Windows. Widen a factor.")
    return result


class _Rewriter(ast.NodeTransformer):
    def visit_Call(self, node):
        self.generic_visit(node)
        node.func = ast.Call(ast.Name("__narrow_callable__", ast.Load()), [node.func], [])
        return node

    def visit_BinOp(self, node):
        self.generic_visit(node)
        if type(node.op) not in _OPERATORS:
            return node
        has_constant = any(isinstance(side, ast.Constant) for side in (node.left, node.right))
        name, flag = ast.Constant(_OPERATORS[type(node.op)]), ast.Constant(has_constant)
        call = ast.Call(
            ast.Name("__narrow_operate__", ast.Load()), [name, node.left, node.right, flag], []
        )
        return ast.copy_location(call, node)


class _Loader(SourceFileLoader):
    def get_code(self, name):
        """Never from a cache, and never into one."""
        tree = _Rewriter().visit(ast.parse(self.get_data(self.path)))
        return compile(ast.fix_missing_locations(tree), self.path, "exec", dont_inherit=True)


class _Finder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name.split(".")[0] not in ("netkrig", "netkrig_core"):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and spec.origin:
            spec.loader = _Loader(name, spec.origin)
        return spec


def install():
    assert "netkrig_core" not in sys.modules, "too late: NetKrig is imported already"
    builtins.__narrow_callable__, builtins.__narrow_operate__ = _callable, _operate
    sys.meta_path.insert(0, _Finder)
