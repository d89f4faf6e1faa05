"""How the step is compiled.

Kernels never allocate: Python reserves room before it calls one. That lets them run without numba's
reference counting, which would otherwise cost more than the arithmetic.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from forecache.code_cache import cache_folder
from forecache.core.engine.pipeline import EntryCompiler, compile_kernel

Function = TypeVar("Function", bound=Callable[..., Any])

_CACHE_FOLDER = cache_folder()
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False}


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that only other kernels call.

    numba would compile it again for each width of integer, and each constant, that it is called with. Here all of
    those are passed as 64-bit numbers, so that once is enough.
    """
    compiled = functools.cache(lambda arguments: compile_kernel(function, arguments, _OPTIONS | options))

    class Call(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return compiled(tuple(map(_widened, arguments))).signature

    infer_global(function, types.Function(Call))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = compiled(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    return function


def _widened(kind: Any) -> Any:
    return types.int64 if isinstance(kind, types.Integer) and kind.bitwidth < 64 else types.unliteral(kind)


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that its loops vectorise."""
    return kernel(function, fastmath={"reassoc", "nsz"})


def entry(function: Function) -> Function:
    """Compile a function that Python or an interface calls. It releases the GIL, and its code is kept on disk."""
    if numba.config.DISABLE_JIT:
        # Compiled code overflows and divides by 0 in silence, and the kernels count on it.
        return np.errstate(all="ignore")(function)
    others = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _CACHE_FOLDER
    try:
        return numba.njit(function, nogil=True, cache=True, pipeline_class=EntryCompiler, **_OPTIONS)
    finally:
        numba.config.CACHE_DIR = others
