"""Tables, read as people, instruments and spreadsheets save them, a block of lines at a time."""

from .cells import as_text
from .columns import Column, Lookup, parameter_columns
from .header import Header, Table
from .opening import LINES_PER_BLOCK, joined, open_table, read_table
from .splitting import Block

__all__ = [
    "LINES_PER_BLOCK",
    "Block",
    "Column",
    "Header",
    "Lookup",
    "Table",
    "as_text",
    "joined",
    "open_table",
    "parameter_columns",
    "read_table",
]
