"""A kernel's arguments as a block of 64-bit words, laid out by its annotations. `build.py` reads them back.

A number is a word, an array its address and then its shape, and a named tuple its members in turn.
"""

import ctypes
import functools
import struct
from collections.abc import Callable
from typing import Any, get_args

import numpy as np

from epitk.engine.kernel import Callback, Code


def annotations_of(kernel: Callable[..., Any]) -> list[Any]:
    return [annotation for name, annotation in kernel.__annotations__.items() if name != "return"]


def is_code(annotation: Any) -> bool:
    return isinstance(annotation, type) and Code in annotation.__mro__


def is_named_tuple(annotation: Any) -> bool:
    return isinstance(annotation, type) and hasattr(annotation, "_fields")


def address_of(writeable: np.ndarray) -> int:
    """Several times quicker than NumPy's own way, which counts where many small fits are bound."""
    return ctypes.addressof(ctypes.c_char.from_buffer(writeable.data))


@functools.cache
def packer(annotation: Any) -> Callable[[Any], list[int]]:
    """What turns an argument of this kind into words."""
    if annotation is float:
        return lambda value: list(struct.unpack("q", struct.pack("d", value)))
    if annotation in (int, bool):
        return lambda value: [int(value)]
    if annotation is Callback:
        return lambda value: [value.address]
    if is_code(annotation):
        return lambda value: [0]  # it has been linked in
    if is_named_tuple(annotation):
        members = [packer(member) for member in annotation.__annotations__.values()]
        return lambda value: [word for pack, item in zip(members, value, strict=True) for word in pack(item)]
    _, element, ndim = get_args(annotation)
    dtype = np.dtype(element)

    def pack_array(value: np.ndarray) -> list[int]:
        flags = value.flags
        if value.dtype != dtype or value.ndim != ndim or not flags.c_contiguous:
            raise TypeError(f"a kernel needs a contiguous {ndim}-D array of {element}, not {value.dtype}{value.shape}")
        if not value.size:
            return [0, *value.shape]
        return [address_of(value) if flags.writeable else value.ctypes.data, *value.shape]

    return pack_array
