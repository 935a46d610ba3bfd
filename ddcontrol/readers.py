"""`DataSet.read` and `DataSet.from_dataframe`, as functions."""

from .dataset import DataSet

__all__ = ["read_file", "read_frame"]

read_file = DataSet.read
read_frame = DataSet.from_dataframe
