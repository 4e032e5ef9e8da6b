"""The paper's quantities, and floors under every policy. docs/paper.md maps them to the paper."""

from aht_gym.bounds.fixed_horizon.converse import error_exponent, weak_converse
from aht_gym.bounds.fixed_horizon.error_floors import induction_floor, line_floor
from aht_gym.core.beliefs import confidence
from aht_gym.scorecards.floors import bounds
from aht_gym.simulation.thresholds import calibrated_thresholds
from aht_gym.strategies.divergences import divergences
from aht_gym.strategies.game import paper_tilt, solve_game
from aht_gym.strategies.thresholds import AssumptionWarning, theory_thresholds
from aht_gym.theory.criterion import check_criterion
from aht_gym.theory.of_a_policy import confidence_rate, strong_converse

__all__ = [
    "AssumptionWarning",
    "bounds",
    "calibrated_thresholds",
    "check_criterion",
    "confidence",
    "confidence_rate",
    "divergences",
    "error_exponent",
    "induction_floor",
    "line_floor",
    "paper_tilt",
    "solve_game",
    "strong_converse",
    "theory_thresholds",
    "weak_converse",
]
