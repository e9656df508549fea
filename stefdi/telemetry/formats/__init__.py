"""From a file's bytes to a plain table: a module for each format, and the table of them."""

from stefdi.telemetry.formats import delimited, matlab, npy, parquet, workbook

# The first that matches reads the file. Text has no mark of its own, so it comes last.
FORMATS = (
    parquet.FORMAT,
    workbook.FORMAT,
    npy.FORMAT,
    matlab.FORMAT,
    delimited.FORMAT,
)
