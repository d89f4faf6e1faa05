"""Under NUMBA_DISABLE_JIT=1 the kernels run as Python. These rows let them read fields as compiled code does."""

from typing import Any

import numba
import numpy as np


class Record(np.void):  # type: ignore[misc]
    """Unlike `numpy.record`, it prefers a field, such as `size`, to an attribute of numpy's."""

    def __getattribute__(self, name: str) -> Any:
        if name not in super().__getattribute__("dtype").fields:
            return super().__getattribute__(name)
        value = self[name]
        # Compiled code does its arithmetic in 64 bits.
        narrow = isinstance(value, np.number) and value.itemsize < 8
        return (np.float64 if isinstance(value, np.floating) else np.int64)(value) if narrow else value

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def row_dtype(fields: list[tuple[str, str]], *, align: bool) -> np.dtype:
    dtype = np.dtype(fields, align=align)
    return np.dtype((Record, dtype)) if numba.config.DISABLE_JIT else dtype
