"""Teaches numba to pass a `Block` as one pointer, and to read and write its attributes through that."""

import ctypes
from typing import Any

from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_getattr_generic, lower_setattr_generic, models, register_model, unbox

# What each kind of scalar is to ctypes, and to numba.
SCALARS = {
    int: (ctypes.c_int64, types.int64),
    float: (ctypes.c_double, types.float64),
    bool: (ctypes.c_bool, types.boolean),
}


class Span(ctypes.Structure):
    """Where a table's rows are."""

    _fields_ = (("address", ctypes.c_void_p), ("length", ctypes.c_int64))


class BlockType(types.Type):
    def __init__(self, block: Any):
        self.block = block
        super().__init__(f"Block({block.__module__}.{block.__name__})")

    def attribute(self, name: str) -> Any:
        if name in self.block.tables:
            return types.Array(from_dtype(self.block.tables[name].dtype), 1, "C")
        if name in self.block.methods:
            return types.BoundFunction(self.block.methods[name], self)
        if name in self.block.scalars:
            return SCALARS[self.block.scalars[name]][1]
        return self.block.children[name]._numba_type_ if name in self.block.children else None

    def pointer(self, context: Any, builder: Any, base: Any, name: str, kind: Any, skip: int = 0) -> Any:
        offset = getattr(self.block._layout, name).offset + skip
        address = builder.gep(base, [cgutils.intp_t(offset)])
        return builder.bitcast(address, context.get_data_type(kind).as_pointer())


register_model(BlockType)(models.OpaqueModel)


@infer_getattr
class _BlockAttributes(AttributeTemplate):
    key = BlockType

    def generic_resolve(self, block: BlockType, name: str) -> Any:
        return block.attribute(name)


@unbox(BlockType)
def _unbox(block: BlockType, instance: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(instance, "_address")
    pointer = call.pyapi.long_as_voidptr(address)
    call.pyapi.decref(address)
    return NativeValue(pointer)


@lower_getattr_generic(BlockType)
def _load(context: Any, builder: Any, block: BlockType, base: Any, name: str) -> Any:
    kind = block.attribute(name)
    if name in block.block.children:
        return _constant(builder, block.pointer(context, builder, base, name, kind))
    if name not in block.block.tables:
        return context.unpack_value(builder, kind, block.pointer(context, builder, base, name, kind))
    data = _constant(builder, block.pointer(context, builder, base, name, types.CPointer(kind.dtype)))
    length = _constant(builder, block.pointer(context, builder, base, name, types.intp, Span.length.offset))
    stride = cgutils.intp_t(block.block.tables[name].dtype.itemsize)
    fields = context.data_model_manager[kind]
    array = fields.set(builder, context.get_constant_null(kind), data, "data")
    array = fields.set(builder, fields.set(builder, array, length, "nitems"), stride, "itemsize")
    for field, value in (("shape", length), ("strides", stride)):
        array = builder.insert_value(array, value, [fields.get_field_position(field), 0])
    return array


def _constant(builder: Any, pointer: Any) -> Any:
    """No kernel moves a table or a block. Unless LLVM is told so, it loads their addresses again after every store."""
    value = builder.load(pointer)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(BlockType)
def _store(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    block, given = signature.args
    base, value = arguments
    kind = block.attribute(name)
    pointer = block.pointer(context, builder, base, name, kind)
    context.pack_value(builder, kind, context.cast(builder, value, given, kind), pointer)
