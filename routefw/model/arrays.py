"""Read-only arrays, and the index arithmetic for rows of unequal length."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


def frozen(values: ArrayLike, dtype: type) -> NDArray[Any]:
    """A read-only array that shares nothing with one that can still be written."""
    if isinstance(values, np.ndarray) and values.dtype == dtype and not values.flags.writeable:
        return values
    return sealed(np.array(values, dtype))


def sealed(array: NDArray[Any]) -> NDArray[Any]:
    """Make read-only, without a copy, an array that nobody else holds."""
    array.flags.writeable = False
    return array


def column(name: str, values: ArrayLike, dtype: type, size: int | None = None) -> NDArray[Any]:
    """A caller's values as a read-only column. With ``size``, one value stands for all."""
    array = np.asarray(values)
    whole = np.issubdtype(dtype, np.integer)
    if array.size and array.dtype.kind not in ("iu" if whole else "biuf"):
        raise ValueError(f"{name} must be {'whole ' * whole}numbers, not {array.dtype.name}")
    if array.ndim == 0 and size is not None:
        array = np.full(size, array)
    if array.ndim != 1 or size not in (None, len(array)):
        wanted = "be a flat array" if size is None else f"have {size:,} values"
        raise ValueError(f"{name} must {wanted}, but has the shape {array.shape}")
    if whole and array.size and not np.can_cast(array.dtype, dtype):
        limits: np.iinfo[Any] = np.iinfo(dtype)
        if not limits.min <= int(array.min()) <= int(array.max()) <= limits.max:
            raise ValueError(f"{name} must be from {limits.min} to {limits.max}")
    return frozen(array, dtype)


def offsets_of(lengths: ArrayLike) -> Ints:
    """Where each row begins in a flat array, and then where the last one ends."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def spans(starts: NDArray[np.integer], lengths: NDArray[np.integer]) -> Ints:
    """``range(start, start + length)`` for each pair, one after another."""
    offsets = offsets_of(lengths)
    positions: Ints = np.repeat(starts - offsets[:-1], lengths)
    positions += np.arange(offsets[-1])
    return positions


def grouped(keys: NDArray[np.integer], size: int) -> tuple[Ints, Ints]:
    """The positions of ``keys`` in order of key, and where each key's run begins among them."""
    return np.argsort(keys, kind="stable"), offsets_of(np.bincount(keys, minlength=size))


def distinct(keys: Ints | Floats) -> tuple[Ints, Ints]:
    """Where each key first stands, in that order; and for each key, its place among those."""
    _, first, ranks = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[ranks]


def sums(keys: NDArray[np.integer], values: ArrayLike, size: int) -> Floats:
    """The total of the values of each key from 0 up to ``size``."""
    return np.bincount(keys, values, size).astype(np.float64, copy=False)


def build_on_first_use(cls: type, field: str, build: Callable[[Any], Any]) -> None:
    """Let an instance of a dataclass leave a field unset, until somebody reads it."""
    builder = cached_property(build)
    builder.__set_name__(cls, field)
    setattr(cls, field, builder)
