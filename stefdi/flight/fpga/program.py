"""A model's work as tasks. A task is rows of operands, which a kernel takes one a clock."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class When(NamedTuple):
    """The samples after which a task runs: every 2^`shift`th, from `first` to `last`."""

    first: int
    last: int
    shift: int = 0

    @classmethod
    def of_points(cls, first: int, count: int, shift: int) -> "When":
        """As each of `count` points is completed, in a series of blocks of 2^`shift` samples."""
        return cls(((first + 1) << shift) - 1, ((first + count) << shift) - 1, shift)

    @property
    def samples(self) -> range:
        return range(self.first, self.last + 1, 1 << self.shift)


@dataclass(frozen=True)
class Kernel:
    """A pipeline: `function(row, *operands, **settings)` gives its outputs. See tracing.py."""

    function: Callable[..., Sequence[Any]]
    operands: int
    settings: tuple[tuple[str, Any], ...]
    slack: float  # scales the clocks that each of its lanes may spend after the last sample
    stride: int  # clocks from one row of a task to the next
    lanes: int | None  # None leaves them to the schedule


@dataclass(eq=False)
class Task:
    kernel: Kernel
    rows: tuple[tuple["Operand", ...], ...]
    when: When
    point_shift: int  # a new point of its outputs' history begins every 2^this samples
    needs: tuple["Output", ...]  # what its kernel reads for itself

    def __getitem__(self, index: int) -> "Output":
        return Output(self, index)

    def outputs(self, count: int) -> list["Output"]:
        return [self[index] for index in range(count)]

    def reads(self) -> Iterator[tuple[int, "Output"]]:
        """Each output that it takes, and the row that takes it."""
        yield from ((0, output) for output in self.needs)
        for index, row in enumerate(self.rows):
            yield from ((index, each) for each in row if isinstance(each, Output))


class Output(NamedTuple):
    """What a task gave when it last ran, or `age` points before."""

    task: Task
    place: int
    age: int = 0

    def aged(self, age: int) -> "Output":
        return self._replace(age=age)


class Word(NamedTuple):
    """One 16-bit word of the latest sample."""

    place: int


Operand = int | Output | Word


@dataclass
class Program:
    window: int
    words: int  # how many words a sample has
    # Each result, with its width in bits.
    results: list[tuple[Output, int]] = field(default_factory=list)
    _tasks: dict[Any, Task] = field(default_factory=dict)

    @property
    def at_end(self) -> When:
        return When(self.window - 1, self.window - 1)

    def add(
        self,
        function: Callable[..., Sequence[Any]],
        rows: Iterable[Sequence[Operand]],
        when: When | None = None,
        *,
        point_shift: int = 0,
        needs: Sequence[Output] = (),
        slack: float = 1,
        stride: int = 1,
        lanes: int | None = None,
        **settings: Any,
    ) -> Task:
        """Unless told `when`, it runs once, as soon as its operands are final."""
        table = tuple(map(tuple, rows))
        kernel = Kernel(function, len(table[0]), tuple(settings.items()), slack, stride, lanes)
        task = Task(kernel, table, when or self.at_end, point_shift, tuple(needs))
        if when is None:
            last = max((output.task.when.last for _, output in task.reads()), default=0)
            task.when = When(last, last)
        # Stages often ask for the same work, such as one series for several shapelets.
        return self._tasks.setdefault((kernel, table, task.when, point_shift), task)

    def live_tasks(self) -> list[Task]:
        """Those that a result depends on, each after all that it reads."""
        live = {output.task for output, _ in self.results}
        for task in reversed(self._tasks.values()):
            if task in live:
                live.update(output.task for _, output in task.reads())
        return [task for task in self._tasks.values() if task in live]
