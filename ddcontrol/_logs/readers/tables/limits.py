"""How large a file may be."""

from ...._base.errors import DataError

MAX_BYTES = 500_000_000
MOST_COLUMNS = 20_000  # far more than a design can use; pandas is slow on wide tables


def check_size(size: float, what: str = "unpacked, it takes") -> None:
    """Refuse a file that is past the limit."""
    if size > MAX_BYTES:
        raise DataError(
            f"too large: {what} more than the limit of {MAX_BYTES / 1e6:g} MB. Save a part of it, "
            "or load the arrays yourself and pass them to DataSet."
        )
