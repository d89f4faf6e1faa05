"""A hint to the processor that a table's row is about to be used. It changes no result."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable


def warm(table: Any, row: int) -> None:
    """The row need not exist."""


@type_callable(warm)
def _type(context: Any) -> Any:
    return lambda table, row: types.none


@lower_builtin(warm, types.Array, types.Integer)
def _lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.data_model_manager[signature.args[0]].get(builder, arguments[0], "data")
    address = builder.gep(data, [context.cast(builder, arguments[1], signature.args[1], types.intp)])
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    # For writing, to be kept at every level, and data.
    builder.call(hint, [builder.bitcast(address, cgutils.voidptr_t), *map(cgutils.int32_t, (1, 3, 1))])
    return context.get_dummy_value()
