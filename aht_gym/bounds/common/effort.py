"""How much work a bound may take.

`effort` counts operations, not seconds, so a bound is the same on every machine. 1 takes seconds.
More effort makes a bound tighter, never more valid.
"""

from aht_gym._utils.errors import number_between

MOST_EFFORT = 1_000
WORK = 1.5e9
"""The updates of a grid's nodes that an effort of 1 buys."""


def check_effort(effort: float) -> float:
    return number_between("effort", effort, 0, MOST_EFFORT)
