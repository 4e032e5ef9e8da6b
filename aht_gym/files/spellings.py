"""When two names that people typed are one, and what they type for no name or no reading."""

import re
from collections.abc import Sequence

from aht_gym.files.numbers import FULL_WIDTH, parse_number
from aht_gym.files.text import clean

ERRORS = frozenset(
    ("#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!")
)
"""What a spreadsheet shows where a formula has failed."""
NO_NAME = ERRORS | {"", "na", "n/a", "#n/a", "nan", "null", "?", "<na>", "nat"}
_GENOTYPE = re.compile(r"(?i)(?:([a-z])/?\1 ?)+")


def key_of(name: str) -> str:
    """What two spellings of a name share: not letter case or width, nor a full stop at the end.

    In a genotype, such as Aa or AaBb, the case is the meaning.
    """
    if _GENOTYPE.fullmatch(name):
        return name
    number = parse_number(name)
    if number is None or re.match(r"0\d", name):
        return re.sub(r"(?<=\w)\.$", "", name.translate(FULL_WIDTH).casefold())
    return repr(number)


def codes_for(column: str, missing: Sequence[str]) -> list[str]:
    """A code such as "glucose=0" is for that column alone."""
    pairs = (clean(code).rpartition("=") for code in missing)
    return [
        code if name.strip().casefold() == column.casefold() else name + sign + code
        for name, sign, code in pairs
    ]
