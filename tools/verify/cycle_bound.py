"""A static upper bound on a model's cycles on an R3000, by abstract execution of its code.

The model's bytes are known and all else is not, so each loop's bound follows from the model, and a
branch on the data goes both ways. Paths that meet are joined, and the later one's time stands.

`python -m tools.verify.cycle_bound [MODEL] [--members N]`
"""

import argparse
import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import networkx as nx

from stefdi.core.engine import Engine
from stefdi.core.kinds import ModelKind
from stefdi.core.loaded import LoadedModel, open_model
from stefdi.core.modelfile import flight_copy, stages_of
from stefdi.core.sections import Kind
from stefdi.flight import toolchain
from stefdi.flight.image import Image
from stefdi.inference.timing_analysis import cost_of
from tools.verify import mips
from tools.verify.machine import Machine, NoBoundError
from tools.verify.one_period import period_defines, row_defines, write_defines
from tools.verify.sanitized import PROGRAMS
from tools.verify.values import constant, only

STACK = 0x7FFF0000
MAX_STEPS = 3_000_000  # past this a loop is taken to have no bound
# A pointer's set of values can run on past its array, where no real run goes. Stores through it
# must not seem to reach the open model.
SPARE_WORK_WORDS = 1024
IMAGE = range(0x400000, 0x500000)  # a value in here is taken for a pointer
RELATING = ("beq", "bne", "subu")
Place = tuple[int, bool]  # an address, and whether it is reached by going round its loop
Rows = tuple[tuple[int, int], ...]  # the registers that point into a table, and where


def _in_order(graph: nx.DiGraph) -> Iterator[Place]:
    """Each place after all that lead to it, and a loop's next turn after all of its body."""
    parts = nx.condensation(graph)
    for index in nx.topological_sort(parts):
        members = parts.nodes[index]["members"]
        entries = [at for at in members if not members.issuperset(graph.predecessors(at))]
        head = min(entries or members)
        if len(members) == 1:
            yield head, False
        else:
            body = graph.subgraph(members).copy()
            body.remove_edges_from(list(body.in_edges(head)))
            yield from _in_order(body)
        yield head, True


class Track(NamedTuple):
    """The pointer that a machine was last split on. Machines join only if theirs are the same, and
    the lowest goes first, so that it catches up with the next as a loop steps it. All join
    again at a call, so that it is analysed once."""

    pointer: int = 1 << 32
    register: int = mips.ZERO

    def after(self, operation: mips.Operation) -> "Track":
        if operation.writes != self.register or self.register == mips.ZERO:
            return self
        if operation.mnemonic == "addiu" and operation.reads == (self.register,):
            return Track(self.pointer + (operation.constant or 0), self.register)
        return Track(self.pointer)


def _by_pointer(operation: mips.Operation, machine: Machine) -> dict[Track, Machine]:
    """Before a pointer with several values is related to another, a machine for each value."""
    for register in operation.reads if operation.mnemonic in RELATING else ():
        values = machine.registers[register]
        if isinstance(values, dict) and len(values) > 1 and all(each in IMAGE for each in values):
            return {
                Track(at, register): machine.knowing({register: {at: lead}})
                for at, lead in values.items()
            }
    return {}


class Analysis:
    """Any order of work is sound, since a join only adds values. This one keeps loops in step."""

    def __init__(self, image: Image, max_steps: int = MAX_STEPS, apart: range = range(0)) -> None:
        """Machines that point at different addresses in `apart` do not join. It is for a table
        whose rows give their own lengths, since a loop would mix one's start with another's end."""
        self._steps_left, self._apart = max_steps, apart
        self.image, self._code = image, mips.operations(image)
        self._graphs, self._ranks = cache(self._graph), cache(self._rank_places)
        self._live = cache(self._live_registers)

    def fresh_machine(self) -> Machine:
        dump = toolchain.run([toolchain.OBJDUMP, "-s", "-j", ".rodata", self.image.path]).decode()
        rom: dict[int, int] = {}
        for address, digits in re.findall(r"^ ([0-9a-f]+) (.{35})  ", dump, re.MULTILINE):
            rom.update(enumerate(bytes.fromhex(digits), int(address, 16)))
        machine = Machine(rom)
        machine.registers[mips.SP] = only(STACK)
        return machine

    def _successors(self, address: int) -> list[int]:
        operation = self._code[address]
        if not mips.is_transfer(operation):
            return [address + 4]
        if operation.mnemonic == "jr" and operation.reads == (mips.RA,):
            return []
        if operation.constant is None or operation.mnemonic in ("bgezal", "bltzal"):
            raise NoBoundError(f"the jump at {address:#x} cannot be followed")
        if operation.mnemonic == "jal":
            return [address + 8]
        return [operation.constant, *[address + 8] * mips.may_fall_through(operation)]

    def _graph(self, entry: int) -> nx.DiGraph:
        graph, waiting = nx.DiGraph([(-1, entry)]), [entry]
        while waiting:
            address = waiting.pop()
            successors = self._successors(address)
            waiting += [each for each in successors if each not in graph]
            graph.add_edges_from((address, each) for each in successors)
        return graph

    def _rank_places(self, entry: int) -> dict[Place, int]:
        return {place: rank for rank, place in enumerate(_in_order(self._graphs(entry)))}

    def _live_registers(self, entry: int) -> dict[int, set[int]]:
        """At each address, those that this function may yet read. They only say what may join."""
        graph = self._graphs(entry)
        live: dict[int, set[int]] = {address: set() for address in graph}
        waiting = sorted(graph)
        while waiting:
            if (address := waiting.pop()) not in self._code:
                continue
            found = set().union(*(live[each] for each in graph.successors(address)))
            is_transfer = mips.is_transfer(self._code[address])
            for operation in (self._code[at] for at in [address + 4] * is_transfer + [address]):
                found = found - {operation.writes} | set(operation.reads)
            if found != live[address]:
                live[address] = found
                waiting += graph.predecessors(address)
        return live

    def _by_row(self, operation: mips.Operation, machine: Machine) -> list[Machine]:
        """Before a load from one of several addresses in `apart`, a machine for each."""
        if self._apart and operation.mnemonic in mips.LOADS:
            values = machine.registers[base := operation.reads[-1]]
            if isinstance(values, dict) and len(values) > 1 and min(values) in self._apart:
                return [machine.knowing({base: {at: lead}}) for at, lead in values.items()]
        return [machine]

    def _rows_of(self, machine: Machine, registers: set[int]) -> Rows:
        known = ((each, constant(machine.registers[each])) for each in registers if self._apart)
        return tuple(sorted((each, at) for each, at in known if at and at in self._apart))

    def _step(self, address: int, machine: Machine) -> Iterator[tuple[int | None, Machine]]:
        """Where one instruction and its delay slot can lead. None is the caller."""
        operation = self._code[address]
        if not mips.is_transfer(operation):
            machine.execute(operation)
            yield address + 4, machine
            return
        successors = self._successors(address)
        ways: list[tuple[int | None, Machine | None]] = [([*successors, None][0], machine)]
        if len(successors) == 2:
            ways = [(at, machine.branching(operation, i == 0)) for i, at in enumerate(successors)]
        for target, state in ways:
            if state:
                state.spend(1)
                state.execute(self._code[address + 4])
                is_call = operation.mnemonic == "jal"
                yield target, self.call(operation.constant or 0, state) if is_call else state

    def call(self, entry: int, machine: Machine) -> Machine:
        """The machine once the function at `entry` has returned, by any path."""
        ranks, live = self._ranks(entry), self._live(entry)
        waiting: dict[tuple[Track, int, Rows], tuple[int, Machine]] = {
            (Track(), ranks[entry, False], ()): (entry, machine)
        }
        returned: list[Machine] = []
        while waiting:
            key = min(waiting)
            address, machine = waiting.pop(key)
            self._steps_left -= 1
            if self._steps_left < 0:
                raise NoBoundError(f"{self.image.instructions[address].function} may never end")
            operation = self._code[address]
            last = self._code[address + 4] if mips.is_transfer(operation) else operation
            parts = [*_by_pointer(operation, machine).items()]
            for track, part in parts or [(key[0], m) for m in self._by_row(operation, machine)]:
                for target, state in self._step(address, part):
                    if target is None:
                        returned.append(state)
                        continue
                    is_next_turn = ranks[target, False] <= ranks[address, False]
                    is_call = self._code[target].mnemonic == "jal"
                    place = (
                        Track() if is_call else track.after(last),
                        ranks[target, is_next_turn],
                        self._rows_of(state, live[target]),
                    )
                    if place in waiting:
                        waiting[place][1].join(state)
                    else:
                        waiting[place] = target, state
        for state in returned[1:]:
            returned[0].join(state)
        return returned[0]

    def cycles(self, function: str, machine: Machine) -> int:
        """The most cycles that `function` takes. It must return the status STEFDI_OK."""
        start = machine.copy()
        start.cycles = start.ready = 0
        end = self.call(self.image.symbols[function].address, start)
        if constant(end.registers[mips.V0]) != 0:
            raise NoBoundError(f"{function} may refuse its arguments")
        machine.memory = end.memory
        return end.cycles


def period_flags(engine: Engine, members: int) -> list[str]:
    """What a program needs to include c/one_period.h, or for a monitor c/one_row.h."""
    if engine.kind is ModelKind.MONITOR:
        defines = row_defines(engine, SPARE_WORK_WORDS)
    else:
        defines = period_defines(engine, members, SPARE_WORK_WORDS)
    return [f"-I{PROGRAMS}", "-include", str(write_defines(defines))]


def period_image(engine: Engine, members: int) -> Image:
    """One of those programs, with the very object files that `stefdi timing` measures."""
    name = "one_row.h" if engine.kind is ModelKind.MONITOR else "one_period.h"
    program = [*period_flags(engine, members), "-xc", str(PROGRAMS / name), "-xnone"]
    library = toolchain.library(toolchain.stage_mask(engine.data), with_task=False)
    return Image(toolchain.link([*program, *library, "-Wl,-u,prepare,-e,step"]))


def relations_in(image: Image, engine: Engine) -> range:
    """The addresses of a monitor's relations, if it has any."""
    body = dict(stages_of(engine.data)).get(Kind.RELATIONS, b"")
    start = image.symbols["file"].address + flight_copy(engine.data).index(body)
    return range(start, start + len(body) + 1) if body else range(0)


def bound(engine: Engine, members: int = 1) -> int:
    """For one call of stefdi_group_step or stefdi_monitor_step, and passing its arguments."""
    image = period_image(engine, members)
    analysis = Analysis(image, apart=relations_in(image, engine))
    machine = analysis.fresh_machine()
    analysis.cycles("prepare", machine)
    return analysis.cycles("step", machine)


def measured_worst(model: LoadedModel) -> int:
    """Over `stefdi timing`'s windows, those with lost samples included."""
    cost = cost_of(model)
    return max(cost.cycles, cost.bridged_cycles or 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="panel")
    parser.add_argument("--members", type=int, default=1, help="siblings judged together")
    arguments = parser.parse_args()
    chosen = open_model(arguments.model)
    print(f"bound: {bound(chosen.engine, arguments.members)} cycles")
    if arguments.members == 1:
        print(f"measured worst: {measured_worst(chosen)} cycles")
