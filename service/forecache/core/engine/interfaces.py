"""Parts of the step that are chosen at run time, and compiled only when a deployment first uses them.

An `Interface` declares methods, and an implementation is a module with functions of the same names. A method that is
`@compiled` can be called from kernels too, through a pointer, and its function is an `@entry`. A module may leave a
function out: the method's own body then runs, which for a compiled one must do nothing but return 0.

A module that declares a block named `Tables` is given one, which grows, migrates and is stored like any other, as the
interface's attribute of the module's name. Each function first receives those tables, or, if the interface says
`receives_parent`, the block that holds the interface.
"""

import functools
import inspect
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any, ClassVar, Self

import numba
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin

from forecache.core.engine.block_type import SCALARS, BlockType
from forecache.core.engine.blocks import Block
from forecache.core.engine.jit import Function


def compiled(method: Function) -> Function:
    method.is_compiled = True  # type: ignore[attr-defined]
    return method


class Interface(Block):
    receives_parent: ClassVar[bool] = False
    implementation: ModuleType | None = None

    def __init_subclass__(cls, implementations: Iterable[ModuleType] = ()) -> None:
        owners = {_name(module): module.Tables for module in implementations if hasattr(module, "Tables")}
        cls.__annotations__ = inspect.get_annotations(cls) | owners
        declared = {name: method for name, method in vars(cls).items() if inspect.isfunction(method)}
        cls.methods = {name: _template(method) for name, method in declared.items() if hasattr(method, "is_compiled")}
        cls.pointers = ("receiver", *cls.methods)
        for name, method in declared.items():
            setattr(cls, name, _dispatched(method))
        super().__init_subclass__()

    def use(self, implementation: ModuleType | None) -> None:
        """Compile an implementation, or load it from the disk, and call it from now on."""
        self.implementation = implementation
        self._header.receiver = self._receiver()._address if implementation else None
        for name, template in self.methods.items():
            function, address = getattr(implementation, name, None), None
            if function and not numba.config.DISABLE_JIT:
                address = _address(function, self._receiver()._numba_type_, template.declared)
            setattr(self._header, name, address)

    def __getattr__(self, name: str) -> Any:
        """Tells a type checker that there are the implementations' tables too."""
        raise AttributeError(f"{type(self).__name__} has no {name}")

    def _receiver(self) -> Block:
        return self._parent() if self.receives_parent else getattr(self, _name(self.implementation))

    def _copy_from(self, source: Self) -> None:
        super()._copy_from(source)
        self.use(source.implementation)


def _name(module: Any) -> str:
    return module.__name__.rpartition(".")[2]


def _dispatched(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(interface: Interface, *arguments: Any) -> Any:
        function = getattr(interface.implementation, method.__name__, None)
        return function(interface._receiver(), *arguments) if function else method(interface, *arguments)

    return call


@functools.cache
def _address(function: Any, receiver: BlockType, declared: Any) -> int:
    # Without the return type, as a kernel's direct call has it: numba's cache would take the two for different code.
    function.compile(arguments := (receiver, *declared.args))
    result = function.overloads[arguments]
    if types.unliteral(returned := result.signature.return_type) != declared.return_type:
        raise TypeError(f"{function.__module__}.{function.__name__} must return {declared.return_type}, not {returned}")
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def _numba_type(kind: Any) -> Any:
    return types.none if kind is None else SCALARS[kind][1] if kind in SCALARS else kind._numba_type_


def _template(method: Callable[..., Any]) -> type:
    """Teaches numba to call a method through its pointer, by its own calling convention, so that errors get out."""
    *parameters, returned = map(_numba_type, inspect.get_annotations(method).values())

    class Template(AbstractTemplate):
        key = method
        declared = returned(*parameters)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return self.declared.replace(recvr=self.this)

    @lower_builtin(method, BlockType, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        interface, convention = signature.args[0], context.call_conv
        receiver, address = (
            builder.load(interface.pointer(context, builder, arguments[0], name, types.voidptr))
            for name in ("receiver", method.__name__)
        )
        result = cgutils.alloca_once_value(builder, context.get_constant_null(returned))
        with builder.if_then(cgutils.is_not_null(builder, address)):
            function = builder.bitcast(address, convention.get_function_type(returned, signature.args).as_pointer())
            status, value = convention.call_function(
                builder, function, returned, signature.args, [receiver, *arguments[1:]]
            )
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            builder.store(value, result)
        return builder.load(result)

    return Template
