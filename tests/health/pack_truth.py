"""What a pack's rows can show of its cells, which have nothing to go by but each other."""

from tests.health.oracle import Blame, Truth

WATCHED_ROWS = 3  # that must come unbroken before a step, for it to be seen as one


class PackTruth:
    """`undecided` has the weak cells for which an alarm of the whole pack may stand."""

    def __init__(self, cells, sees_steps):
        self.cells, self.sees_steps = cells, sees_steps
        self.weak, self.slight, self.seen_to_move, self.undecided = set(), set(), set(), set()
        self.is_misled, self._unbroken_rows = False, 0

    def interrupt(self):
        """After lost rows or a restart, a step that is not yet reported is only a difference."""
        self.seen_to_move.clear()
        self._unbroken_rows = 0

    def sag(self, names, is_abrupt, is_whole):
        self.weak.update(names)
        self.slight = set() if is_whole else set(names)
        if is_abrupt and self.sees_steps and self._unbroken_rows >= WATCHED_ROWS:
            self.seen_to_move.update(names)

    def repair(self, name):
        self.weak.discard(name)
        self.seen_to_move.discard(name)

    def truths(self, read):
        """Of each cell, and then of the pack."""
        self._unbroken_rows += 1
        cells = [cell for cell in self.cells if cell.name in read]
        weak = [cell for cell in cells if cell.name in self.weak]
        # A cell that was repaired does not vote until its alarm has ended.
        sound = [cell for cell in cells if cell.name not in self.weak and not cell.lingering]
        unnamed = {cell.name for cell in weak if not cell.is_known}
        voting = unnamed - self.seen_to_move if sound else unnamed
        # If most of the voting cells sag and no step was seen, the load might have changed while
        # the others rose. And if every one of them sags alike, that is just a change of load.
        self.is_misled = bool(self.weak) and (self.is_misled or len(voting) > len(sound))
        is_split = bool(voting) and len(voting) == len(sound)
        # A forecaster's median takes in every cell, so it is lost once half of them are weak.
        is_split |= not self.sees_steps and bool(weak) and 2 * len(weak) >= len(cells)
        undecided = unnamed if is_split else set()
        for cell in weak:
            if cell.name in self.undecided - undecided:
                cell.restart()
        self.undecided = undecided
        # A cell that is read alone has nothing to be compared with.
        is_decided = not self.is_misled and len(cells) > 1 and (bool(sound) or not weak)
        truths = [
            self._truth(cell.name, cell in cells, is_decided, is_split) for cell in self.cells
        ]
        # The pack's own watch may stand for any weak cell that is not yet named.
        is_in_doubt = self.is_misled or is_split or bool(unnamed) or 2 * len(weak) >= len(cells) > 0
        is_plain = len(cells) == len(self.cells) and not is_in_doubt
        excuse = Blame.FAULT if is_in_doubt else Blame.NONE
        return [*truths, Truth(None, bool(cells), is_plain, excuse=excuse)]

    def _truth(self, name, is_read, is_decided, is_split):
        if name in self.weak:
            # At first a slow sag is within the healthy cells' own spread.
            may_pass = self.is_misled or name in self.slight
            return Truth("weak", is_read, is_read and is_decided and not may_pass, may_pass)
        excuse = Blame.FAULT if self.is_misled else Blame.NONE
        return Truth(None, is_read, is_read and is_decided and not is_split, excuse=excuse)
