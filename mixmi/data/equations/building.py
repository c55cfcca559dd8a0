"""An equation's arrays: the named terms, and the others that make up for what those miss."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mixmi.data.equations.baselines import Baseline, baseline_of
from mixmi.data.equations.blocks import CURVE, FORMULA, MAIN, PRODUCT, SPREAD, Block
from mixmi.data.equations.variables import MOST_BINS, Floats, Variable
from mixmi.encoded.equations import Equation

# Beside the named terms come at most so many, and so many coefficients.
MOST_OTHER_TERMS, MOST_OTHER_COEFFICIENTS = 80, 240
# Main effects take up to this share of them. The strongest predictors get products and curves.
SHARE_FOR_MAINS, STRONGEST = 0.6, 6
MOST_COEFFICIENTS = 2000
# Sizes are rounded up, so that other terms can run the same program. With many linear predictors
# or observed rows, spare terms would cost more than compiling does.
SMALLEST, ROUNDED_TO, FINELY_TO, FEW_PREDICTORS, FEW_ROWS = 64, 32, 4, 4, 2000


def build_equation(
    outcomes: Sequence[Variable],
    named: Sequence[Block],
    predictors: Mapping[Variable, Floats],
    varying: Sequence[Sequence[Block]] = (),
) -> Equation:
    """Return the equation. Its ``predictors`` come strongest first, with their main effects.

    ``varying`` has, for each level of a design, the terms whose coefficients vary by group.
    """
    first, baseline = outcomes[0], baseline_of(outcomes)
    if (size := sum(block.size for block in named) * baseline.width) > MOST_COEFFICIENTS:
        raise ValueError(
            f"The formulas for {first.column.name!r} have {size:,} coefficients, and the limit is "
            f"{MOST_COEFFICIENTS:,}. Merge rare levels, or name only the products that you need."
        )
    room = min(MOST_OTHER_TERMS, MOST_OTHER_COEFFICIENTS // baseline.width, first.counts.sum() // 5)
    blocks = [block for block in [*named, *_other_blocks(named, predictors, room)] if block.size]

    functions: dict[tuple[Variable, bytes], int] = {}
    factors: list[tuple[int, ...]] = []
    groups, roles = [], [FORMULA]

    def add(block: Block) -> range:
        """Add the block's terms, and return their positions."""
        places = [
            [
                functions.setdefault((variable, function.tobytes()), 1 + len(functions))
                for function in table.T
            ]
            for variable, table in block.tables
        ]
        factors.extend(itertools.product(*places))
        return range(len(factors) - block.size, len(factors))

    for block in blocks:
        add(block)
        # To repeat an answer takes all of an ordered item's contrasts.
        by_predictor = _roles(block, baseline, first.ordered and not _lags(block, first))
        number = {role: len(roles) + at for at, role in enumerate(sorted({*by_predictor} - {-1}))}
        roles += number
        groups += [[number.get(role, 0) for role in by_predictor]] * block.size
    # A continuous or an ordered outcome varies in its first linear predictor alone.
    ways = range(1 if first.ordered and len(outcomes) == 1 else baseline.width)
    by_level = [[(t, way, b.role) for b in own for t in add(b) for way in ways] for own in varying]

    finely = baseline.width > FEW_PREDICTORS or first.counts.sum() > FEW_ROWS
    degree, num_terms = max([2, *map(len, factors)]), _rounded(len(factors), finely)
    cells = max([MOST_BINS, *(len(variable.starts) for variable, _ in functions)])
    num_functions = _rounded(1 + len(functions), finely)
    tables, sources = np.ones((num_functions, cells)), np.zeros(num_functions, np.int32)
    for (variable, function), at in functions.items():
        tables[at, : len(variable.starts)], sources[at] = np.frombuffer(function), variable.position
    factors += [()] * (num_terms - len(factors))
    return Equation(
        name=str(first.column.name),
        family=baseline.family,
        outcomes=tuple(variable.position for variable in outcomes),
        tables=tables.clip(-1e6, 1e6).astype(np.float32),
        sources=sources,
        factors=np.array([(*at, *[0] * (degree - len(at))) for at in factors], np.int32).T,
        groups=np.array(groups + [[0] * baseline.width] * (num_terms - len(groups)), np.int32),
        roles=np.array(roles + [FORMULA] * (2 * num_terms + 1 - len(roles)), np.int32),
        offsets=baseline.offsets.astype(np.float32),
        features=baseline.features.astype(np.float32),
        size=np.array(len(first.starts), np.int32),
        middle=np.array(np.searchsorted(first.edges, 0.0) - 1, np.int32),
        varying=tuple(np.array(own, np.int32).reshape(-1, 3).T for own in by_level),
        level=first.level,
        lagged=any(_lags(block, first) for block in blocks),
    )


def _lags(block: Block, outcome: Variable) -> bool:
    return any(variable.position == outcome.position for variable in block.variables)


def _rounded(size: int, finely: bool) -> int:
    step, least = (FINELY_TO, FINELY_TO) if finely else (ROUNDED_TO, SMALLEST)
    return max(size + -size % step, least)


def _other_blocks(
    named: Sequence[Block], predictors: Mapping[Variable, Floats], room: int
) -> list[Block]:
    """Return main effects, and then products and curves, as far as there is room."""
    in_formulas = [v for block in named for v in block.variables if v in predictors]
    ranked = sorted(predictors, key=lambda v: v not in [*in_formulas, *list(predictors)[:2]])

    def fitting(blocks: Iterator[Block], room: float) -> list[Block]:
        taken: list[Block] = []
        for block in blocks:
            taken += [block] if block.size + sum(b.size for b in taken) <= room else []
        return taken

    def alone(role: int, variable: Variable, table: Floats) -> Block:
        had = [b.tables[0][1] for b in named if b.variables == (variable,)]
        seen = variable.counts > 0
        had_seen = np.hstack([np.ones((len(table), 1)), *had])[seen]
        new = table[seen] - had_seen @ np.linalg.lstsq(had_seen, table[seen])[0]
        return Block(role, ((variable, table[:, np.abs(new).max(0) > 1e-6]),))

    def others() -> Iterator[Block]:
        strongest = ranked[: max(STRONGEST, len({*in_formulas}))]
        for at, variable in enumerate(strongest):
            yield alone(CURVE, variable, variable.curves)
            yield alone(CURVE, variable, variable.skew)
            for other in strongest[:at]:
                if not any({*block.variables} == {variable, other} for block in named):
                    yield Block(PRODUCT, ((other, other.lines), (variable, variable.lines)))

    candidates = (alone(MAIN, v, predictors[v]) for v in ranked[: 2 * MOST_OTHER_TERMS])
    mains = fitting(candidates, max(SHARE_FOR_MAINS * room, 8))
    return mains + fitting(others(), room - sum(block.size for block in mains))


def _roles(block: Block, baseline: Baseline, ordered: bool) -> list[int]:
    """Return the block's role in each linear predictor, or -1 where it has none."""
    if baseline.family == "continuous":
        return [block.role, SPREAD if len(block.tables) == 1 else -1]
    if baseline.family == "survival" or not ordered:
        return [block.role] * baseline.width
    # An ordered item follows its first contrast, unless the data say otherwise.
    further = CURVE if block.role in (FORMULA, MAIN) else -1
    return [block.role, *[further] * (baseline.width - 1)]
