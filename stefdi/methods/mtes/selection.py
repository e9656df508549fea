"""Which of the candidates each head gets, within a budget of cycles."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from stefdi.methods.common.forest_head import extra_trees, joint_scores, vote_shares
from stefdi.methods.common.linear_head import SUMMARY_EMPHASIS, fit_ridge, ridge_units
from stefdi.methods.common.training_set import TrainingSet, folds
from stefdi.methods.mtes import cycles
from stefdi.methods.mtes.pool import Columns, Pool
from stefdi.support.arrays import Floats, Reals

FOLDS, TREES_A_FOLD = 5, 40
RIDGE_WINDOWS = 1000  # This many windows choose the kernels. The time grows with their cube.
# The heads count equally unless held-out windows say otherwise. This many windows' worth of belief
# in that keeps a small set from deciding by chance.
EQUAL_BELIEF = 100
MIN_LINEAR_SHARE = 0.2  # under this, its cycles serve the forest better
# The kernels' share of the cycles for features, by the linear head's share of the vote.
KERNEL_SHARES = {0: 0, 0.5: 0.7, 0.7: 0.85}
ELIMINATIONS = 5
# A forest's inputs rank by worth over this power of their price. At 1, cheap ones crowd out good.
THRIFT = 0.25
MAX_FOREST_INPUTS = 300
# The linear head and its filters may take this much. The forest needs the rest of the file.
MAX_LINEAR_BYTES = 48 * 1024
KERNEL_FEATURE_BYTES = 12  # a share of its filter, its pooling and its scaling


class Budget:
    """Cycles left, and the work that is already paid for."""

    def __init__(self, pool: Pool, left: float) -> None:
        self.left, self._costs = left, pool.costs
        self._paid = {work for column in pool.compulsory for work in self._costs[column]}

    def price(self, *columns: int) -> float:
        needed = {work: cost for each in columns for work, cost in self._costs[each].items()}
        return sum(cost for work, cost in needed.items() if work not in self._paid)

    def buy(self, *columns: int, extra: float = 0) -> bool:
        price = self.price(*columns) + extra
        if price > self.left:
            return False
        self.left -= price
        self._paid.update(work for each in columns for work in self._costs[each])
        return True


@dataclass(frozen=True)
class Choice:
    forest: Columns
    linear: Columns  # empty if there is to be no linear head
    linear_gain: float
    held_out: Floats | None  # the joint scores of each window, by heads that had not seen it
    cycles: float


def _linear_share(shares: Floats, scores: Floats, targets: Reals) -> float:
    """The share of the ridge's scores, in a mean with the forest's, that has the least error."""
    gap = scores - shares
    best = ((targets - shares) * gap).sum() / max((gap**2).sum(), 1e-9)
    return float((len(gap) * np.clip(best, 0, 1) + EQUAL_BELIEF / 2) / (len(gap) + EQUAL_BELIEF))


def _buy_linear_inputs(
    pool: Pool, inputs: Reals, targets: Reals, budget: Budget, share: float
) -> Columns:
    """By recursive elimination of those that the ridge weighs least, as in Detach-ROCKET.

    Price has no part in the ranking: the fine scales cost most, and only they see texture.
    """
    groups, classes = pool.linear_groups, targets.shape[1]
    weighing = cycles.linear_input(classes)
    sizes = np.array([len(own) for own in groups])
    owner = np.repeat(np.arange(len(groups)), sizes)
    prices = np.array([budget.price(*own) for own in groups]) + weighing * sizes
    most = max(share * budget.left, 1), MAX_LINEAR_BYTES / (KERNEL_FEATURE_BYTES + classes)
    kept = np.arange(len(groups))
    for most_cycles, most_inputs in np.geomspace(
        (prices.sum(), sizes.sum()), most, ELIMINATIONS + 1
    )[1:]:
        is_used = np.isin(owner, kept)
        weights = fit_ridge(inputs[:, is_used], targets).coef_
        worth = np.bincount(owner[is_used], (weights**2).sum(axis=0), len(groups))
        worth[: len(pool.summaries)] *= SUMMARY_EMPHASIS**2  # their weights are that much smaller
        kept = kept[np.argsort(-worth[kept], kind="stable")]
        kept = kept[(prices[kept].cumsum() <= most_cycles) & (sizes[kept].cumsum() <= most_inputs)]
        if not len(kept):
            break
    bought = [groups[i] for i in np.sort(kept) if budget.buy(*groups[i], extra=weighing * sizes[i])]
    return np.concatenate([groups[0][:0], *bought])


def _buy_forest_inputs(worth: Floats, budget: Budget) -> Columns:
    prices = np.array([budget.price(column) for column in range(len(worth))])
    # What is already paid for must still earn its place among the inputs.
    ranks = worth / (prices + budget.left / MAX_FOREST_INPUTS + 1) ** THRIFT
    chosen: list[int] = []
    for column in np.argsort(-ranks, kind="stable").tolist():
        if len(chosen) == MAX_FOREST_INPUTS or (chosen and worth[column] == 0):
            break
        if budget.buy(column):
            chosen.append(column)
    return np.sort(chosen)


def choose(data: TrainingSet, pool: Pool, spare_cycles: float, rng: np.random.Generator) -> Choice:
    """Both heads are cross-validated on all the candidates, before a choice can flatter them."""
    table, targets = pool.table(data), data.targets
    offered = np.concatenate(pool.linear_groups)
    weighed = table[:, offered]
    weighed /= ridge_units(weighed, np.isin(offered, pool.summaries))
    is_few = rng.permutation(len(data)) < RIDGE_WINDOWS

    fold = folds(data, FOLDS)
    # A class with one window cannot be held out.
    fold[np.bincount(data.labels)[data.labels] == 1] = -1
    worth, shares, scores = np.zeros(len(pool)), targets.astype(float), targets.astype(float)
    for index in range(FOLDS):
        held = fold == index
        trees = list(
            islice(extra_trees(table[~held], data.subset(~held), "sqrt", rng), TREES_A_FOLD)
        )
        worth += sum(tree.feature_importances_ for tree in trees)
        if held.any():
            shares[held] = vote_shares(trees, table[held])
            ridge = fit_ridge(weighed[is_few & ~held], targets[is_few & ~held])
            scores[held] = ridge.predict(weighed[held])

    share = _linear_share(shares[fold >= 0], scores[fold >= 0], targets[fold >= 0])
    budget, linear = Budget(pool, spare_cycles), offered[:0]
    if share >= MIN_LINEAR_SHARE:
        # The kernels also get whatever the forest would leave.
        trial = Budget(pool, spare_cycles)
        _buy_forest_inputs(worth, trial)
        earned = np.interp(share, list(KERNEL_SHARES), list(KERNEL_SHARES.values()))
        kernel_share = max(float(earned), trial.left / spare_cycles)
        linear = _buy_linear_inputs(pool, weighed[is_few], targets[is_few], budget, kernel_share)
    gain = share / (1 - share)
    held_out = joint_scores(shares, gain * scores if len(linear) else None)
    inputs = _buy_forest_inputs(worth, budget)
    spent = spare_cycles - budget.left
    return Choice(inputs, linear, gain, held_out if fold.max() > 0 else None, spent)
