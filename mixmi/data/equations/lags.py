"""The terms by which a panel's item depends on the same person's last answer."""

from collections.abc import Sequence

import numpy as np

from mixmi.data.designs.layout import Layout
from mixmi.data.equations.blocks import FORMULA, MAIN, Block
from mixmi.data.equations.groupings import previous_rows
from mixmi.data.equations.variables import Floats, Variable
from mixmi.data.survey.survey import Codes
from mixmi.encoded.groupings import FIRST_VISIT, LATER_WAVE, NEXT_WAVE, SPACINGS, spacings

# Over two waves, a person's own intercept gives any association.
FEWEST_WAVES = 3
MOST_INDICATORS, MOST_AT_FIRST = 7, 3
# The changes of answer over two visits, as a multiple of those over one. A person's level alone
# gives 1, and a chain of rare changes 2.
CLEARLY_SERIAL = 1.2


def is_lagged(layout: Layout, outcomes: Sequence[Variable]) -> bool:
    """Whether the equation takes the last answer. A continuous column has bends for that."""
    first = outcomes[0]
    of_rows = len(outcomes) == 1 and first.level is None and not first.continuous
    waves = 0 if layout.waves is None else len(layout.waves)
    return of_rows and waves >= FEWEST_WAVES and len(first.column.gaps) > 0


def _of_the_last(outcome: Variable, table: Floats, *at: int) -> tuple[Variable, Floats]:
    """Return functions of the last answer, which are 0 except ``at`` some of the `SPACINGS`."""
    table = np.vstack([table * (spacing in at) for spacing in SPACINGS])
    return Variable(outcome.column, outcome.position, np.arange(len(table)), False), table


def first_visit(outcome: Variable) -> tuple[Variable, Floats]:
    """Return the indicator of a row with no earlier one."""
    return _of_the_last(outcome, np.ones((len(outcome.starts), 1)), FIRST_VISIT)


def lag_blocks(layout: Layout, outcome: Variable, predictors: Sequence[Variable]) -> list[Block]:
    """Return the last answer's effect, and how it differs after a missed wave.

    A first answer stands for all that went before, so the strongest predictors have other slopes
    there (Heckman 1981).
    """
    assert layout.wave is not None
    many = outcome.ordered and len(outcome.starts) > MOST_INDICATORS + 1
    table = outcome.main_effects if many else outcome.indicators(MOST_INDICATORS)
    first = first_visit(outcome)
    blocks = [Block(FORMULA, (_of_the_last(outcome, table, NEXT_WAVE, LATER_WAVE),))]
    if LATER_WAVE in spacings(layout.wave, previous_rows(layout)):
        blocks.append(Block(MAIN, (_of_the_last(outcome, table, LATER_WAVE),)))
    blocks.append(Block(MAIN, (first,)))
    return blocks + [Block(MAIN, (first, (v, v.lines))) for v in predictors[:MOST_AT_FIRST]]


def change_slowly(layout: Layout, items: Codes) -> bool:
    """Whether these items' answers follow the last one more closely than the one before it."""
    previous, over_one, over_two = previous_rows(layout), 0.0, 0.0
    rows = np.flatnonzero((previous >= 0) & (previous[previous] >= 0))
    for codes in items.values():
        visits = codes[np.array([rows, previous[rows], previous[previous[rows]]])]
        now, last, before = visits[:, (visits >= 0).all(0)]
        over_one += ((now != last).sum() + (last != before).sum()) / 2
        over_two += (now != before).sum()
    return bool(over_two > CLEARLY_SERIAL * over_one)
