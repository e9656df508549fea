"""Every small change to the fuzz targets' seeds, in a fixed order, so that coverage repeats."""

from collections.abc import Callable, Iterator

from stefdi.core.modelfile import pack, unpack
from stefdi.core.sections import FIRST_OPTIONAL, Section
from tools.verify import seeds

# Only this much of a section's two ends is changed. Between them its tables repeat themselves.
HEAD_BYTES, TAIL_BYTES = 420, 48


def _ends(size: int) -> list[int]:
    return [at for at in range(size) if at < HEAD_BYTES or at >= size - TAIL_BYTES]


def changed_bytes(data: bytes) -> Iterator[bytes]:
    for at in _ends(len(data)):
        for value in sorted({0, 1, 0x7F, 0xFF, (data[at] + 1) % 256, (data[at] - 1) % 256}):
            if value != data[at]:
                yield data[:at] + bytes([value]) + data[at + 1 :]
    yield from (data[:size] for size in _ends(len(data)))
    yield from (data + bytes(more) for more in (1, 2, 12))


def _changed_models(model: bytes, stages: list[Section]) -> Iterator[bytes]:
    sections = unpack(model)
    for place, (kind, body) in enumerate(sections):
        before, after = sections[:place], sections[place + 1 :]
        yield pack(before)
        yield pack(before + after)
        yield pack([*before, *after[:1], sections[place], *after[1:]])
        for each in stages:
            yield pack([*before, each, *after])
            yield pack([*before, sections[place], each, *after])
        yield from (pack([*before, Section(kind, each), *after]) for each in changed_bytes(body))


def models() -> Iterator[bytes]:
    sections = (each for model in reversed(seeds.models()) for each in unpack(model))
    stages = list({each.kind: each for each in sections if each.kind < FIRST_OPTIONAL}.values())
    for model in seeds.models():
        yield model
        yield from _changed_models(model, stages)


def sessions() -> Iterator[bytes]:
    yield from seeds.sessions()
    for index, model in enumerate(seeds.boot_models()):
        for packet in seeds.commands_for(model):
            records = (seeds.record(seeds.REPAIRED, each) for each in changed_bytes(packet))
            yield bytes([index]) + b"".join(records)


INPUTS: dict[str, Callable[[], Iterator[bytes]]] = {"model": models, "command": sessions}
