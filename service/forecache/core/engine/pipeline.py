"""numba's compiler, less the work that kernels do not need. It is what a user waits for after an install."""

import functools
from typing import Any

from numba import types
from numba.core import cgutils, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, Flags, compile_extra
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.lowering import Lower
from numba.core.registry import cpu_target
from numba.np.arrayobj import load_item, store_item


class _Lower(Lower):
    """Nearly every line takes a table's row. numba's way suits any array, and so makes far more code.

    An index does not count from the end here. Allowing for that would take a seventh of the step's time.
    """

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (pointer := self._row_pointer(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        table = self.typeof(value.name)
        return self.context.cast(
            self.builder, load_item(self.context, self.builder, table, pointer), table.dtype, resty
        )

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        table, given = self.typeof(target.name), self.typeof(value.name)
        if not isinstance(given, types.Number | types.Boolean) or (pointer := self._row_pointer(target, index)) is None:
            return super().lower_setitem(target, index, value, signature)
        item = self.context.cast(self.builder, self.loadvar(value.name), given, table.dtype)
        return store_item(self.context, self.builder, table, item, pointer)

    def _row_pointer(self, value: Any, index: Any) -> Any:
        """None unless it is one row of a plain table."""
        table, position = self.typeof(value.name), self.typeof(index.name)
        is_plain = isinstance(table, types.Array) and (table.ndim, table.layout) == (1, "C")
        if not (is_plain and isinstance(position, types.Integer)):
            return None
        context, builder, array = self.context, self.builder, self.loadvar(value.name)
        fields = context.data_model_manager[table]
        row = context.cast(builder, self.loadvar(index.name), position, types.intp)
        if context.enable_boundscheck:
            with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", row, fields.get(builder, array, "nitems"))):
                message = f"an index is out of bounds at {self.loc.short()}"
                context.call_conv.return_user_exc(builder, IndexError, (message,))
        return builder.gep(fields.get(builder, array, "data"), [row], inbounds=True)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "forecache_lowering"
    lowering_class = _Lower


class _RememberedTyping:
    """numba would search all its templates again for each `a + b`."""

    def __init__(self, context: Any):
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return self._context.resolve_function_type(function, arguments, keywords)
        return _signature(self._context, function, tuple(arguments))


@functools.cache
def _signature(context: Any, function: Any, arguments: tuple[Any, ...]) -> Any:
    return context.resolve_function_type(function, arguments, {})


class _EntryLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """numba runs twice, to prune reference counts in between."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _KernelLibrary(_EntryLibrary):
    """A kernel is optimised, and becomes machine code, only as a part of the entries that call it."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class EntryCompiler(CompilerBase):
    library_class: type = _EntryLibrary

    def define_pipelines(self) -> list[Any]:
        self.state.library = self.library_class(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        self.state.typingctx = _RememberedTyping(self.state.typingctx)
        passes = PassManager("forecache")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.InlineOverloads,
            typed_passes.AnnotateTypes,
            _Lowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(step)
        passes.finalize()
        return [passes]


class _KernelCompiler(EntryCompiler):
    library_class = _KernelLibrary


def compile_kernel(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    flags = cpu_target.options.parse_as_flags(Flags(), options | {"nopython": True, "no_cpython_wrapper": True})
    flags.no_compile = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compile_extra(*contexts, function, arguments, None, flags, {}, pipeline_class=_KernelCompiler)
