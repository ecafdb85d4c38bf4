"""Read text files however they were saved: the one place that deals with encodings, separators and spellings."""

from torchtrack.io.text.decoding import named_file, read_text
from torchtrack.io.text.layout import plain_name
from torchtrack.io.text.mappings import parse_yaml, read_yaml
from torchtrack.io.text.numbers import to_number
from torchtrack.io.text.tables import Table, peek_table, read_table

__all__ = [
    "Table",
    "named_file",
    "parse_yaml",
    "peek_table",
    "plain_name",
    "read_table",
    "read_text",
    "read_yaml",
    "to_number",
]
