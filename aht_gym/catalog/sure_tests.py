"""Problems whose outcomes are sure, so that each reading rules hypotheses out."""

from itertools import product

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, number_between, whole_number
from aht_gym.catalog.binary import binary_likelihoods
from aht_gym.core.models.model import Model

_MOST_FOR_SUBSETS = 12  # items, if every subset of them is a question


def fault_dictionary(faults: int = 40, tests: int = 30, seed: int = 0) -> Model:
    """Find the one fault of a machine, from tests that each fault surely passes or surely fails.

    Each test catches between a tenth and a half of the faults. Their rates vary about threefold.

    Args:
        faults: How many faults there are. No two fail the same tests.
        tests: How many tests there are.
        seed: Which dictionary is drawn.

    Returns:
        The model.
    """
    random = _generator("faults", faults, "tests", tests, seed)
    return Model(
        binary_likelihoods(_distinct_answers(random, faults, random.uniform(0.1, 0.5, tests))),
        _normalised(random.lognormal(0, 1, faults)),
        hypotheses=_numbered("fault", faults),
        experiments=_numbered("test", tests),
        outcomes=["pass", "fail"],
    )


def twenty_questions(items: int = 32, questions: int | None = 20, seed: int = 0) -> Model:
    """Name an item by questions of yes or no. The k-th item has a prior in proportion to 1/k.

    Args:
        items: How many there are. No two give the same answers.
        questions: How many may be asked, each about a random half of the items. With None, any
            subset may be asked about, and the Huffman code is the optimum. That takes up to 12
            items.
        seed: Which questions are drawn.

    Returns:
        The model.
    """
    if questions is None:
        whole_number("items, if any subset may be asked about,", items, 2, _MOST_FOR_SUBSETS)
        answers = _bits(items)[1 : 2 ** (items - 1)]
    else:
        random = _generator("items", items, "questions", questions, seed)
        answers = _distinct_answers(random, items, np.full(questions, 0.5))
    return Model(
        binary_likelihoods(answers),
        _normalised(1 / np.arange(1, items + 1)),
        hypotheses=_numbered("item", items),
        experiments=_numbered("question", len(answers)),
        outcomes=["no", "yes"],
    )


def mastermind(pegs: int = 3, colours: int = 4) -> Model:
    """Find a code of coloured pegs by guessing. The test ends when the code is known.

    A guess is answered by its black pegs, which are right in colour and place, and its white pegs,
    which are right in colour alone. The winning guess is not counted.

    Args:
        pegs: The length of the code.
        colours: How many there are, up to 26. They are the letters from A on.

    Returns:
        The model.
    """
    whole_number("pegs", pegs, 1, 10)
    whole_number("colours", colours, 2, 26)
    limits.check_model_size(colours**pegs, colours**pegs, (pegs + 1) * (pegs + 2) // 2 - 1)
    codes = np.array(list(product(range(colours), repeat=pegs)))
    counts = (codes[:, :, None] == np.arange(colours)).sum(axis=1)
    black = (codes[:, None] == codes).sum(axis=2)
    white = np.minimum(counts[:, None], counts).sum(axis=2) - black
    answers, which = np.unique(black * (pegs + 1) + white, return_inverse=True)
    names = ["".join(chr(ord("A") + colour) for colour in code) for code in codes]
    return Model(
        np.eye(len(answers))[which.reshape(black.shape)],
        hypotheses=names,
        experiments=names,
        outcomes=["{} black, {} white".format(*divmod(x, pegs + 1)) for x in answers],
    )


def noiseless_pools(items: int = 4, prevalence: float = 0.1) -> Model:
    """Find every defective item. Any pool may be tested, and is positive if it holds one.

    Args:
        items: How many there are, up to 8.
        prevalence: The probability that each is defective, independently of the others.

    Returns:
        The model.
    """
    whole_number("items", items, 1, 8)
    prevalence = number_between("prevalence", prevalence, 0, 1)
    subsets = _bits(items)
    names = ["+".join(str(k + 1) for k in np.flatnonzero(row)) or "none" for row in subsets]
    return Model(
        binary_likelihoods(subsets[1:] @ subsets.T > 0),
        np.where(subsets, prevalence, 1 - prevalence).prod(axis=1),
        hypotheses=names,
        experiments=[f"pool {name}" for name in names[1:]],
        outcomes=["negative", "positive"],
    )


def _generator(
    rows: str, hypotheses: int, columns: str, experiments: int, seed: int
) -> np.random.Generator:
    whole_number(rows, hypotheses, 2, limits.HYPOTHESES)
    whole_number(columns, experiments, 1, limits.EXPERIMENTS)
    limits.check_model_size(hypotheses, experiments, 2)
    if hypotheses > 2**experiments:
        raise InputError(f"{experiments} {columns} cannot tell {hypotheses} {rows} apart.")
    return np.random.default_rng(whole_number("seed", seed, 0, 2**63))


def _distinct_answers(random: np.random.Generator, count: int, rates: np.ndarray) -> np.ndarray:
    """[U, count], true at these `rates`. One that repeats another has answers flipped."""
    rows: dict[bytes, np.ndarray] = {}
    while len(rows) < count:
        row = random.random(len(rates)) < rates
        while row.tobytes() in rows:
            row[random.integers(len(row))] ^= True
        rows[row.tobytes()] = row
    return np.array(list(rows.values())).T


def _bits(items: int) -> np.ndarray:
    """[2^items, items]: every subset."""
    return np.arange(2**items)[:, None] >> np.arange(items) & 1


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum()


def _numbered(word: str, count: int) -> list[str]:
    return [f"{word} {k + 1}" for k in range(count)]
