"""State that Python and compiled kernels share.

A `Block` declares scalars and nested blocks as annotations, and arrays as `Table`s. Python sees plain
numpy arrays. A kernel receives one pointer and reads the same attributes through it, so a call costs the
same however much state there is. Every table runs along a named dimension and starts as zeros, which lets
one piece of code grow, copy and store them all.

A new network, or forgetting, renumbers the objects, caches and so on. All that a block declares is carried over by
`carry`, and each `Index` and `Link` is renumbered, except for what its `rebuilt` names.
"""

import ctypes
import inspect
import weakref
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np

from forecache.core.engine.block_type import SCALARS, BlockType, Span
from forecache.core.engine.records import row_dtype

# The rows that a list has left behind are not worth giving back unless there are more than this many.
SMALL_LIST = 100_000


class Index(str):
    """The dtype of a list's rows, or of one of their fields, that name items of a dimension.

    A row whose item is gone leaves the list. `position` names a table or field along that dimension that says where
    in the list each item is.
    """

    dimension: str
    position: str

    def __new__(cls, dimension: str, position: str = "") -> Self:
        dtype = super().__new__(cls, "i4")
        dtype.dimension, dtype.position = dimension, position
        return dtype


class Link(str):
    """The dtype of a field that names an item of a dimension by its index plus 1, so that 0 is none."""

    dimension: str

    def __new__(cls, dimension: str, dtype: str = "i4") -> Self:
        link = super().__new__(cls, dtype)
        link.dimension = dimension
        return link


class Table:
    """An array with one row `per` item of a dimension: of one dtype, or of the named fields.

    A `scratch` table holds nothing between two calls of a kernel, and is not stored. A table with a `count`
    is a list instead: that scalar says how many rows are in use, and the dimension only how many there can be.
    """

    def __init__(self, per: str, dtype: str | None = None, /, *, scratch: bool = False, count: str = "", **fields: str):
        self.per = per
        self.count = count
        # Rows are packed, to save memory, unless they hold arrays: kernels take those to be aligned.
        nested = any(np.dtype(kind).shape for kind in fields.values())
        self.dtype = np.dtype(dtype) if dtype else row_dtype(list(fields.items()), align=nested)
        self.scratch = scratch
        # As declared. A table of one dtype has the one field "".
        self.fields = {"": dtype} if dtype else fields

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, block: Any, owner: type) -> Any:
        return self if block is None else block._arrays[self.name]

    def __set__(self, block: Any, array: np.ndarray) -> None:
        if array.dtype != self.dtype or array.ndim != 1 or not array.flags.c_contiguous:
            raise TypeError(f"table {self.name} needs a contiguous row of {self.dtype}")
        block._arrays[self.name] = array
        setattr(block._header, self.name, Span(array.ctypes.data, len(array)))


class Block:
    tables: ClassVar[dict[str, Table]]
    scalars: ClassVar[dict[str, type]]
    children: ClassVar[dict[str, type["Block"]]]
    # The scalars, tables and fields (as `table.field`) that are worked out anew after a renumbering.
    rebuilt: ClassVar[tuple[str, ...]] = ()
    # The dimensions whose length never changes, and need not be reserved.
    lengths: ClassVar[dict[str, int]] = {}
    # Addresses that kernels can reach, and that are neither stored nor copied.
    pointers: ClassVar[tuple[str, ...]] = ()
    # What kernels may call on it, each with its numba template.
    methods: ClassVar[dict[str, Any]] = {}
    _layout: ClassVar[Any]
    _numba_type_: ClassVar[Any]
    _parent: Any

    def __init_subclass__(cls) -> None:
        declared = inspect.get_annotations(cls, eval_str=True)
        declared.pop("lengths", None)
        cls.tables = {name: table for name, table in vars(cls).items() if isinstance(table, Table)}
        cls.scalars = {name: kind for name, kind in declared.items() if kind in SCALARS}
        cls.children = {name: kind for name, kind in declared.items() if kind not in SCALARS}
        fields: list[tuple[str, Any]] = [(name, Span) for name in cls.tables]
        fields += [(name, SCALARS[kind][0]) for name, kind in cls.scalars.items()]
        fields += [(name, ctypes.c_void_p) for name in cls.children]
        fields += [(name, ctypes.c_void_p) for name in cls.pointers]
        cls._layout = type(cls.__name__, (ctypes.Structure,), {"_fields_": fields})
        cls._numba_type_ = BlockType(cls)
        for name in cls.scalars:
            setattr(cls, name, _scalar(name))
        fields_of_tables = (f"{name}.{field}" for name, table in cls.tables.items() for field in table.fields)
        if unknown := set(cls.rebuilt).difference(cls.tables, cls.scalars, fields_of_tables):
            raise TypeError(f"{cls.__name__}.rebuilt names {min(unknown)}, which it does not declare")

    def __init__(self) -> None:
        self._header = self._layout()
        self._address = ctypes.addressof(self._header)
        self._arrays: dict[str, np.ndarray] = {}
        for name, table in self.tables.items():
            setattr(self, name, np.zeros(self.lengths.get(table.per, 0), table.dtype))
        for name, kind in self.children.items():
            setattr(self, name, kind())
            getattr(self, name)._parent = weakref.ref(self)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in self.children:
            setattr(self._header, name, value._address)

    def walk(self, path: str = "") -> Iterator[tuple[str, "Block"]]:
        """This block and all those inside it, each with its dotted path."""
        yield path, self
        for name in self.children:
            yield from getattr(self, name).walk(f"{path}{name}.")

    def column(self, name: str) -> np.ndarray:
        """A table, or `table.field`."""
        table, _, field = name.partition(".")
        return self._arrays[table][field] if field else self._arrays[table]

    def reserve(self, **lengths: int) -> None:
        """Grow each table along the named dimensions, here and in nested blocks, to at least that length."""
        for _, block in self.walk():
            for name, table in block.tables.items():
                rows = block._arrays[name]
                if len(rows) < lengths.get(table.per, 0):
                    setattr(block, name, copy_of(rows, lengths[table.per]))

    def copy(self) -> Self:
        twin = type(self)()
        for (_, source), (_, target) in zip(self.walk(), twin.walk(), strict=True):
            target._copy_from(source)
        return twin

    def _copy_from(self, source: Self) -> None:
        for name in source.scalars:
            setattr(self, name, getattr(source, name))
        for name, rows in source._arrays.items():
            setattr(self, name, copy_of(rows, len(rows)))

    def release_unused(self) -> None:
        """Give back the memory of lists that were once far longer than they are now."""
        for _, block in self.walk():
            for name, table in block.tables.items():
                rows = block._arrays[name]
                used = getattr(block, table.count) if table.count else 0
                if (table.count or table.scratch) and rows[2 * used + SMALL_LIST :][:64].view(np.uint8).any():
                    setattr(block, name, copy_of(rows[:used], len(rows)))

    def clear(self, dimension: str, row: int) -> None:
        """Zero one row of each table along a dimension."""
        for _, block in self.walk():
            for name, table in block.tables.items():
                if table.per == dimension:
                    block._arrays[name][row] = 0


def written_bytes(rows: np.ndarray) -> np.ndarray:
    """A table's bytes without its tail of zeros, which takes up no memory for as long as nobody writes it."""
    data = rows.view(np.uint8)
    end, stride = len(data), 1 << 16
    while end and not data[max(end - stride, 0) : end].max():
        end = max(end - stride, 0)
    return data[:end]


def copy_of(rows: np.ndarray, length: int) -> np.ndarray:
    copy = np.zeros(length, rows.dtype)
    data = written_bytes(rows)
    copy.view(np.uint8)[: len(data)] = data
    return copy


def _scalar(name: str) -> property:
    def read(block: Block) -> Any:
        return getattr(block._header, name)

    def write(block: Block, value: Any) -> None:
        setattr(block._header, name, value.item() if isinstance(value, np.generic) else value)

    return property(read, write)
