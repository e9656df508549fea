"""From a stream in any usual encoding to blocks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator
from typing import IO

from stefdi.errors import StefdiError, require
from stefdi.telemetry.tables.table import Notes

BLOCK_BYTES = 1 << 22
MAX_LINE_BYTES = 1 << 22
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of its digits.
    even, odd = head[:4000:2].count(0), head[1:4000:2].count(0)
    if max(even, odd) > len(head[:4000]) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _raw_blocks(stream: IO[bytes], name: str, encoding: str | None) -> Iterator[bytes]:
    """The stream's bytes, as UTF-8 if its encoding is known, otherwise as they are."""
    block = stream.read(BLOCK_BYTES)
    encoding = _marked_encoding(block) or encoding
    decoder = None
    if encoding and not block.startswith(codecs.BOM_UTF8):
        try:
            b"\0".decode(encoding, "ignore")
            decoder = codecs.getincrementaldecoder(encoding)()
        except LookupError:
            raise StefdiError(f"There is no text encoding called {encoding!r}.") from None
    try:
        while block:
            yield decoder.decode(block).encode() if decoder else block
            block = stream.read(BLOCK_BYTES)
        if decoder:
            decoder.decode(b"", final=True)
    except UnicodeError:
        raise StefdiError(f"{name} is not valid {encoding}. Check --encoding.") from None


def _as_windows_1252(escaped: re.Match[str]) -> str:
    return escaped[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def _as_utf8(block: bytes, name: str, notes: Notes) -> bytes:
    require(
        b"\0" not in block,
        f"{name} has zero bytes in it, so it is not text, nor any kind of file that stefdi reads.",
    )
    if block.isascii():
        return block
    try:
        block.decode()
    except UnicodeDecodeError:
        notes.add(f"{name} is not UTF-8, so it was read as Windows-1252. If not, give --encoding.")
        # Only the bytes that are not UTF-8, so that one stray byte does not garble the rest.
        block = _ESCAPED_BYTE.sub(_as_windows_1252, block.decode(errors="surrogateescape")).encode()
    return block.removeprefix(codecs.BOM_UTF8)


def _last_line_end(block: bytes) -> int:
    """Just past the last line end that is not inside quotes; 0 if there is none."""
    end = block.rfind(b"\n") + 1
    if b'"' in block and block.count(b'"', 0, end) % 2:
        # A stray inch mark leaves the count odd for good, so look back only a little way.
        earlier = block.rfind(b"\n", 0, block.rfind(b'"', 0, end)) + 1
        if end - earlier < 1 << 16 and block.count(b'"', 0, earlier) % 2 == 0 and earlier:
            return earlier
    return end


def line_blocks(
    stream: IO[bytes], name: str, encoding: str | None, notes: Notes
) -> Iterator[bytes]:
    """Blocks of UTF-8 that end with a line. Each line ends with a line feed, unless it was cut."""
    held = b""
    for raw in _raw_blocks(stream, name, encoding):
        block = held + raw
        if b"\r" in block:
            # A return at the very end may be half of a pair.
            body, tail = (block[:-1], b"\r") if block.endswith(b"\r") else (block, b"")
            block = (
                body.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n") + tail
            )
        end = _last_line_end(block)
        held = block[end:]
        require(len(held) < MAX_LINE_BYTES, f"{name} has a line of over {MAX_LINE_BYTES:,} bytes.")
        # A short file is one block, so that its last line is seen with the rest.
        if end and len(raw) >= BLOCK_BYTES // 8:
            yield _as_utf8(block[:end], name, notes)
        else:
            held = block
    held = held.rstrip(b"\x1a\0").replace(b"\r", b"\n")  # DOS's end mark, a logger's padding
    if held:
        yield _as_utf8(held, name, notes)
