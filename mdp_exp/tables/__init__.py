"""Tables as people save them: CSV, TSV, xlsx and xls in, CSV and xlsx out."""

from mdp_exp.tables.records import Record, Table, read_records
from mdp_exp.tables.writing import check_table_path, write_table

__all__ = ["Record", "Table", "check_table_path", "read_records", "write_table"]
