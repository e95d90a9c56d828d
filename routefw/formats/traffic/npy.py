"""NumPy's ``.npy``: one matrix, or a series of them. An array of objects is never unpickled."""

import math
import warnings
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from routefw.formats.demand_columns import Matrices
from routefw.formats.draft import Draft
from routefw.formats.text.document import Document
from routefw.formats.text.units import MAX_NUMBER
from routefw.formats.traffic.loads import Order, are_sound, in_mbps
from routefw.model import InputError
from routefw.model.arrays import Floats


def read(document: Document, draft: Draft) -> None:
    raise InputError("this file holds demands; name a network, and this file with --demands")


def read_demands(document: Document, draft: Draft) -> None:
    order, values = Order(document, draft), _array(document)
    size, shape = len(order), values.shape
    if len(shape) == 3 and shape[:2] == (size, size) != shape[1:]:
        document.note("took the array's last axis as time")
        values = np.moveaxis(values, 2, 0)
    if values.shape[-2:] == (size, size) or shape[-1] == size**2:
        width = size**2
    elif len(shape) <= 2 and shape[-1] == size * (size - 1) > size:
        width = size * (size - 1)
    else:
        cells = shape[-1] ** 2 if shape[-2:] == (shape[-1],) * 2 else shape[-1]
        raise order.misfit(f"the array's shape is {shape}", cells)
    if not are_sound(values):
        raise InputError(f"a load is negative, or over the limit of {MAX_NUMBER:g}")
    mbps = in_mbps(values.reshape(-1, width), document, order.unit)
    draft.matrices = Matrices(order.keys(width == size**2), mbps, lambda row: f"row {row}")


def _array(document: Document) -> Floats:
    """The header is checked first: it could ask for any amount of memory."""
    with document.binary() as file, warnings.catch_warnings(action="ignore"):
        try:
            old = npy.read_magic(file) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                file
            )
        except (ValueError, SyntaxError, TypeError, LookupError, TokenError, RecursionError):
            raise InputError("this is not a NumPy array, or its header is damaged") from None
        if dtype.hasobject:
            raise InputError(
                "this array holds Python objects, and a pickle is never opened because that could "
                "run code. Save it as an array of numbers"
            )
        if dtype.kind not in "iuf" or not 1 <= len(shape) <= 4 or min(shape) < 1:
            raise InputError(f"expected matrices of numbers, not {dtype!s:.40} of shape {shape}")
        if file.tell() + math.prod(shape) * dtype.itemsize > file.seek(0, 2):
            raise InputError("the file is cut short")
        file.seek(0)
        try:
            return npy.read_array(file, allow_pickle=False).astype(np.float64, copy=False)
        except (ValueError, TypeError) as error:
            raise InputError(f"the array is damaged: {error}") from None
