"""From a file's bytes to a plain table: a module for each format, and the table of them."""

from importlib import import_module

from stefdi.telemetry.formats.format import Format

# Each has a FORMAT. The first that matches reads the file; text has no mark, so it comes last.
_MODULES = (
    "parquet",
    "xlsx",
    "xls",
    "npy",
    "matlab",
    "hdf5",
    "netcdf",
    "tdms",
    "delimited",
)
FORMATS: list[Format] = [import_module(f"{__name__}.{module}").FORMAT for module in _MODULES]
