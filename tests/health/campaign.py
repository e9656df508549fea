"""Stories from seeds, and the shortest story that still breaks a rule.

`python -m tests.health.campaign panel 17` replays one seed, and `panel 0 500` sums up a range.
"""

import random
import sys
from collections import defaultdict

from tests.health.panel_story import PanelStory
from tests.health.row_story import ForecastStory, RowStory

STORIES = {"panel": PanelStory, "monitor": RowStory, "forecaster": ForecastStory}


def draw(plant, seed):
    return STORIES[plant].draw(random.Random(f"{plant} {seed}"))


def violations(plant, seed):
    layout, steps = draw(plant, seed)
    return STORIES[plant](*layout).play(steps)


def shortened(plant, seed, violation):
    """The seed's story, less every step that the violation does not need."""
    layout, steps = draw(plant, seed)

    def same_in(steps):
        found = STORIES[plant](*layout).play(steps)
        return next((each for each in found if each[:2] == violation[:2]), None)

    for size in (8, 2, 1, 1):
        for end in range(len(steps), 0, -size):
            shorter = steps[: max(end - size, 0)] + steps[end:]
            if found := same_in(shorter):
                steps, violation = shorter, found
    return layout, steps, violation


def account(plant, seed, violation):
    layout, steps, (rule, what, unit, period) = shortened(plant, seed, violation)
    return (
        f"Rule {rule} is broken for {unit} in period {period}: {what}.\n"
        f"    {STORIES[plant].__name__}{layout}.play({steps})\n"
        f"    Replay it with: python -m tests.health.campaign {plant} {seed}"
    )


def main(plant, first, end=None):
    seeds = defaultdict(list)
    for seed in range(int(first), int(end or int(first) + 1)):
        for violation in violations(plant, seed):
            seeds[violation[:2]].append((seed, violation))
    for _, found in sorted(seeds.items()):
        print(f"{len(found)} stories, such as {[seed for seed, _ in found[:8]]}:")
        print(account(plant, *found[0]))


if __name__ == "__main__":
    main(*sys.argv[1:])
