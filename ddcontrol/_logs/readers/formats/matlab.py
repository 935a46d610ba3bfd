"""MATLAB files as nested dictionaries, lists and arrays."""

from __future__ import annotations

import io
import re
import struct
import zlib
from typing import Any

import numpy as np

from ..tables.limits import check_size
from ..tables.table import Table
from .arrays import array_table
from .source import optional

_OBJECTS = (
    "objects such as timeseries and table, which only MATLAB can open; save plain arrays or a "
    "structure with time"
)
_COMPRESSED = 15  # the type of a deflated variable in formats 5 to 7
_HEADER_4 = 20  # bytes before a variable's name in format 4
_CHUNK = 1 << 14  # deflate packs at most about 1000 to 1


def is_format_4(data: bytes) -> bool:
    """Tell a MATLAB 4 file, which has no signature, by the header of its first variable."""
    for order in "<>" if len(data) > _HEADER_4 else "":
        kind, rows, columns, imaginary, length = struct.unpack_from(f"{order}5I", data)
        name = data[_HEADER_4 : _HEADER_4 + min(length, 99)]
        known = re.fullmatch("[01]0[0-5][0-2]", f"{kind:04}") and imaginary < 2
        if known and rows * columns < len(data) and re.fullmatch(rb"[A-Za-z]\w*\0", name):
            return True
    return False


def read_matlab(data: bytes, signals: str | None) -> Table:
    """Read a MAT-file of any version."""
    if b"\x89HDF\r\n\x1a\n" in (data[:8], data[512:520]):
        with optional("h5py", "MATLAB v7.3").File(io.BytesIO(data), "r") as file:
            return array_table(_Hdf5(file).read(file), _OBJECTS, signals)
    from scipy.io import loadmat
    from scipy.io.matlab import MatlabOpaque, varmats_from_mat

    parts = [io.BytesIO(data)]
    if data[126:128] in (b"IM", b"MI") and not is_format_4(data):
        _check_unpacked_size(data)
        # One at a time, since SciPy warns that unnamed objects have the same name.
        parts = [part for _, part in varmats_from_mat(parts[0])]
    loaded = {k: v for part in parts for k, v in loadmat(part, simplify_cells=True).items()}
    variables = {
        name: None if isinstance(value, MatlabOpaque) else value
        for name, value in loaded.items()
        if not name.startswith("__")
    }
    return array_table(variables, _OBJECTS, signals)


def _check_unpacked_size(data: bytes) -> None:
    """Inflate each variable without keeping it, since its stated size may be wrong."""
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    start, total = 128, 0
    while start + tag.size <= len(data):
        kind, size = tag.unpack_from(data, start)
        start += tag.size
        if kind == _COMPRESSED:
            packed, inflater = memoryview(data)[start : start + size], zlib.decompressobj()
            for offset in range(0, len(packed), _CHUNK):
                chunk = inflater.decompress(packed[offset : offset + _CHUNK])
                if offset == 0 and len(chunk) >= tag.size:
                    check_size(total + tag.unpack_from(chunk)[1])
                total += len(chunk)
                check_size(total)
        start += size


class _Hdf5:
    """The variables of a v7.3 file. Links and data that lie in other files are not followed."""

    def __init__(self, file: Any) -> None:
        self.h5py = optional("h5py", "MATLAB v7.3")
        self.file = file
        self.size = 0

    def read(self, node: Any) -> Any:
        self.size += 10_000  # so that references in a circle or a lattice come to an end
        check_size(self.size)
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if "MATLAB_object_decode" in node.attrs or "MATLAB_sparse" in node.attrs:
            return None
        if isinstance(node, self.h5py.Group):
            return self._structure(node)
        if node.external or node.is_virtual:
            return None
        if node.attrs.get("MATLAB_empty", 0) or not node.size:
            return np.empty(0)
        self.size += node.size * node.dtype.itemsize
        check_size(self.size)
        array = np.asarray(node[()]).T  # MATLAB stores columns first
        if self.h5py.check_ref_dtype(node.dtype):
            return [self.read(self.file[reference]) for reference in array.ravel()]
        if kind == "char":
            return array.astype("<u2").tobytes().decode("utf-16-le", "replace")
        if array.dtype.names == ("real", "imag"):
            return array["real"] + 1j * array["imag"]
        return array

    def _structure(self, group: Any) -> Any:
        nodes = {
            name: group[name]
            for name in group
            if not name.startswith("#")
            and isinstance(group.get(name, getlink=True), self.h5py.HardLink)
        }
        fields = {name: self.read(node) for name, node in nodes.items()}
        # An array of structures has, for each field, a list of references with no class.
        if fields and all(
            isinstance(fields[name], list) and "MATLAB_class" not in node.attrs
            for name, node in nodes.items()
        ):
            rows = zip(*fields.values(), strict=True)
            return [dict(zip(fields, row, strict=True)) for row in rows]
        return fields
