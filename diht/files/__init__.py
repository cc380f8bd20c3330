"""Users' files in, and ours out. Importing this package imports nothing heavier than numpy."""

from diht.files.arrays import check_finite
from diht.files.delimited import read_rows
from diht.files.load import load_data, load_matrix, load_vector
from diht.files.output import check_writable, csv_cell, write_atomically
from diht.files.shard import save_shard
from diht.files.text import read_text
from diht.tables.dataset import Dataset

__all__ = [
    "Dataset",
    "check_finite",
    "check_writable",
    "csv_cell",
    "load_data",
    "load_matrix",
    "load_vector",
    "read_rows",
    "read_text",
    "save_shard",
    "write_atomically",
]
