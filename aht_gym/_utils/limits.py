"""Limits of size. Each is checked before the memory is taken; docs/limits.md lists them."""

from aht_gym._utils.errors import InputError

HYPOTHESES = 1_024
EXPERIMENTS = 4_096
OUTCOMES = 1_024
MODEL_CELLS = 2_000_000  # M·U·Y
SYMMETRIC_CELLS = 20_000_000  # M·M·U: P2 keeps a table for each hypothesis
NAME_LENGTH = 200
HORIZON = 100_000
PRICE = 1e15  # a cost or a penalty
EPISODES = 20_000_000  # in one evaluation, over all hypotheses
SIMULATED_STEPS = 200_000_000_000  # episodes × horizon
RECORDED_STEPS = 1_000_000_000  # episodes × horizon, in one data set
ENV_CELLS = 50_000_000  # num_envs × the cells of an episode
MODELS = 4_096  # in one env
CELLS_OF_MODELS = 10_000_000  # M·U·Y, over all those
SEED = 2**64 - 1
MODEL_FILE_BYTES = 320_000_000  # room for MODEL_CELLS, as a run writes them
DATA_FILE_BYTES = 1_000_000_000
DATA_ROWS = 50_000_000


def check_model_size(hypotheses: int, experiments: int, outcomes: int) -> None:
    """Refuse a model of this shape if it is too large."""
    for what, size, limit in (
        ("hypotheses", hypotheses, HYPOTHESES),
        ("experiments", experiments, EXPERIMENTS),
        ("outcomes", outcomes, OUTCOMES),
        ("cells (M·U·Y)", hypotheses * experiments * outcomes, MODEL_CELLS),
    ):
        if size > limit:
            raise InputError(f"The model has {size:,} {what}, past the limit of {limit:,}.")


DENSE_CELLS = 150_000_000  # of the tables that `optimal` keeps under a budget
TRUE_TABLES = 100_000
TRUE_TABLE_CELLS = 50_000_000  # over all the true models
TEXT_CELLS = 20_000  # of a table that is stated in words
