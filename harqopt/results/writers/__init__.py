"""Result tables as CSV, JSON, Parquet and xlsx.

Commands call `tables`, which picks the format by the suffix and writes Parquet itself. `plain_text`
writes CSV and JSON, and `workbook` writes xlsx through `exact_sheet`. Both use `cell_text` for the
types that their formats lack.
"""
