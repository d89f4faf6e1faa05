"""How the step is compiled.

Kernels never allocate: Python reserves room before it calls one. That lets them run without numba's
reference counting, which would otherwise cost more than the arithmetic.
"""

import copy
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.compiler import Compiler

from forecache.code_cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_CACHE_FOLDER = cache_folder()
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class _LinkOnly(Compiler):
    """Leaves optimising and code generation to the entry that a kernel is linked into.

    numba otherwise does both for every function together with all that it calls, which doubles the wait at
    the first start. This reaches into numba, so it is used only with the releases that it was tested on.
    """

    TESTED_ON = ((0, 68),)

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any):
        library = target.codegen().create_library("kernel")
        library._codegen = copy.copy(library._codegen)
        library._codegen.set_env = lambda *_: None
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        library.get_pointer_to_function = lambda _: 0
        super().__init__(typing, target, library, *others)


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that only other kernels call."""
    pipeline = _LinkOnly if numba.version_info.short in _LinkOnly.TESTED_ON else Compiler
    return _compile(function, no_cpython_wrapper=True, pipeline_class=pipeline, **options)


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that its loops vectorise."""
    return kernel(function, fastmath={"reassoc", "nsz"})


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and its machine code is kept on disk."""
    others = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _CACHE_FOLDER
    try:
        return _compile(function, nogil=True, cache=True)
    finally:
        numba.config.CACHE_DIR = others


def _compile(function: Function, **options: Any) -> Function:
    return numba.njit(**{"fastmath": False, **_OPTIONS, **options})(function)
