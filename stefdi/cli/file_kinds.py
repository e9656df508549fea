"""The files that commands write, each known by its content, and the option `--force`."""

import functools
import gzip
import inspect
import os
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from typing import Annotated, Any, BinaryIO

import typer

from stefdi.support.files import FileKind, check_replaceable

Command = Callable[..., None]
Force = Annotated[
    bool, typer.Option("--force", help="Let an output replace a file of another kind.")
]
# These are the names of the commands' arguments that give files to read.
INPUTS = ("file", "files", "model", "events", "verdicts", "uplink", "upload", "layout")
HEAD_BYTES = 1 << 16
TAIL_BYTES = 1 << 20  # An ONNX or a PDF file ends with its metadata, which is far shorter.
PLOT_TITLE = "Curves drawn by stefdi simulate panel"

# Each simulator's header, and the start of its first row. Telemetry of the user's own may have the
# same columns, but seldom the same first run, time and label too.
_SIMULATED = re.compile(
    r"run,time,power \[W\],irradiance \[W/m²\],temperature \[°C\],label(,module)?\n"
    r"0(-module\d+)?,0(\.0)?,([^,]*,){3}(N|[ABC]\d+)[,\n]"
    r"|run,time,u_w1 \[V\],.*,u_ac \[V\],label,location\n0,0(\.0)?,"
    r"|run,time,voltage \[V\],current \[A\],positive_1 \[A\],.*,label\n0,0(\.0)?,"
    r"|run,time,\w*(?i:face_).*,label,location\n(healthy|[a-z-]+-1),\d{4}-\d\d-\d\d 00:00:00"
    r"|deviceID,timestamp,voltage,current,temperature,irradiance,label\n(PV\d{8},|\Z)"
)


def _as_text(rows: Iterable[Iterable[object]]) -> str:
    return "".join(",".join(map(str, row)) + "\n" for row in islice(rows, 2))


def _first_rows(stream: BinaryIO) -> str:
    """The start of a table in any format that `simulate` writes, as CSV."""
    magic = stream.read(4)
    stream.seek(0)
    if magic == b"PAR1":
        from pyarrow import parquet

        file = parquet.ParquetFile(stream)
        first = (row.values() for batch in file.iter_batches(1) for row in batch.to_pylist())
        return _as_text([file.schema_arrow.names, *islice(first, 1)])
    if magic == b"PK\3\4":
        import openpyxl

        book = openpyxl.load_workbook(stream, read_only=True)
        # A second sheet is somebody's work.
        return _as_text(book.active.values) if len(book.sheetnames) == 1 else ""
    unpacked = gzip.GzipFile(fileobj=stream) if magic.startswith(b"\x1f\x8b") else stream
    return unpacked.read(HEAD_BYTES).decode(errors="replace").replace("\t", ",")


def _tail(stream: BinaryIO) -> bytes:
    stream.seek(max(stream.seek(0, os.SEEK_END) - TAIL_BYTES, 0))
    return stream.read()


def _is_network(stream: BinaryIO) -> bool:
    """In protobuf: the IR version comes first, and the metadata has JSON under the key `stefdi`."""
    return stream.read(1) == b"\x08" and b"\n\x06stefdi\x12" in _tail(stream)


def _is_plot(stream: BinaryIO) -> bool:
    """A PNG or an SVG file has its title near its start, and a PDF file near its end."""
    head = stream.read(HEAD_BYTES)
    is_picture = head.startswith((b"\x89PNG", b"<?xml", b"%PDF"))
    return is_picture and PLOT_TITLE.encode() in head + _tail(stream)


def _is_downlink(stream: BinaryIO) -> bool:
    from stefdi.link.downlink import decode_downlink

    packets = decode_downlink(stream.read(HEAD_BYTES)).packets
    return bool(packets) and packets[0]["offset"] == 0


def _starting(pattern: bytes) -> Callable[[BinaryIO], object]:
    return lambda stream: re.match(pattern, stream.read(HEAD_BYTES), re.DOTALL)


NETWORK = FileKind("a network of stefdi's", _is_network)
DOWNLINK = FileKind("a downlink of stefdi's", _is_downlink)
MODEL = FileKind("a stefdi model", lambda stream: stream.read(5) == b"STEF\0")
REPORT = FileKind("a report of stefdi's", _starting(rb"<!DOCTYPE html>.*?<title>stefdi: "))
SAMPLES = FileKind("a table of a downlink's samples", _starting(rb"run,[^\n]*\napid\d+-module"))
SIMULATED = FileKind("a simulated table", lambda stream: _SIMULATED.match(_first_rows(stream)))
PLOT = FileKind("a plot of stefdi's", _is_plot)


def _inputs(arguments: Mapping[str, Any]) -> list[Any]:
    given = filter(None, map(arguments.get, INPUTS))
    paths = [one for each in given for one in (each if isinstance(each, list | tuple) else [each])]
    return ["/dev/stdin" if path == "-" else path for path in paths]


def writes(
    **outputs: FileKind | Callable[[Mapping[str, Any]], FileKind],
) -> Callable[[Command], Command]:
    """Give a command `--force`, and check these arguments of it before it does any work.

    Each is given with its file's kind, or with a function from all the arguments to that kind.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(force: bool = False, **arguments: Any) -> None:
            for name, kind in outputs.items():
                # A dash is standard output where the argument is text, and not a path.
                if (path := arguments[name]) and path != "-":
                    own = kind(arguments) if callable(kind) else kind
                    check_replaceable(path, own, *_inputs(arguments), force=force)
            command(**arguments)

        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = [
            *inspect.signature(command).parameters.values(),
            inspect.Parameter("force", keyword, default=False, annotation=Force),
        ]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
        return wrapper

    return decorate
