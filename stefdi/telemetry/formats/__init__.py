"""From a file's bytes to a plain table: a module for each format, and the table of them."""

from stefdi.telemetry.formats import delimited, hdf5, matlab, npy, parquet, tdms, xls, xlsx

# The first that matches reads the file. Text has no mark of its own, so it comes last.
FORMATS = (
    parquet.FORMAT,
    xlsx.FORMAT,
    xls.FORMAT,
    npy.FORMAT,
    matlab.FORMAT,
    hdf5.FORMAT,
    tdms.FORMAT,
    delimited.FORMAT,
)
