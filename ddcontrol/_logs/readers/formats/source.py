"""A file's bytes, unpacked and held to the size limit."""

from __future__ import annotations

import bz2
import gzip
import importlib
import io
import lzma
import re
import zipfile
from pathlib import Path
from typing import Any

from ...._base.errors import DataError
from ..tables.limits import check_size

_CHUNK = 1 << 22


def optional(module: str, purpose: str) -> Any:
    """Import a package of the `files` extra."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise DataError(
            f"reading {purpose} needs {package}, which comes with ddcontrol's `files` extra: "
            f'run pip install ".[files]" in the clone, or pip install {package}'
        ) from error


def load(path: Path) -> bytes:
    """Return what a file holds, through one layer of gzip, bzip2, xz or zip."""
    if not path.is_file():
        raise DataError("not a regular file" if path.exists() else "there is no such file")
    check_size(path.stat().st_size, "it takes")
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        # Gzip ends with the unpacked size, and packs at most 1032 to 1.
        stated = min(int.from_bytes(data[-4:], "little"), 1032 * len(data))
        check_size(stated, "unpacked, unless it was cut short, it takes")
        return _drain(gzip.open(io.BytesIO(data)))
    if re.match(rb"BZh\d1AY&SY", data):
        return _drain(bz2.open(io.BytesIO(data)))
    if data.startswith(b"\xfd7zXZ\0"):
        return _drain(lzma.open(io.BytesIO(data)))
    names = members(data)
    if len(names) == 1 and not names[0].endswith(".npy"):
        return _drain(zipfile.ZipFile(io.BytesIO(data)).open(names[0]))
    return data


def members(data: bytes) -> list[str]:
    """Return the files in a zip archive that is within the limit; other data has none."""
    if not data.startswith(b"PK\x03\x04"):
        return []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        return [name for name in archive.namelist() if not re.search("/$|^__MACOSX/", name)]


def _drain(stream: Any) -> bytes:
    unpacked = io.BytesIO()
    with stream:
        while chunk := stream.read(_CHUNK):
            check_size(unpacked.tell() + len(chunk))
            unpacked.write(chunk)
    return unpacked.getvalue()
