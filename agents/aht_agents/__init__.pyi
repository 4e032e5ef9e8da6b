"""The public names. Type checkers read them here, and so does `lazy_loader`."""

from .agent import Agent as Agent
from .learning.experiment_policy import ExperimentPolicy as ExperimentPolicy
from .learning.score_callback import ScoreCallback as ScoreCallback
from .learning.training import train as train
from .learning.vec_env import SB3VecEnv as SB3VecEnv
from .making import BASELINES as BASELINES
from .making import SEQUENTIAL_BASELINES as SEQUENTIAL_BASELINES
from .making import make as make
from .score_log import ScoreLog as ScoreLog
from .studies.comparison import Comparison as Comparison
from .studies.comparison import compare as compare
from .studies.curves import plot_learning_curves as plot_learning_curves
from .studies.explaining.explanation import Explanation as Explanation
from .studies.explaining.explanation import explain as explain
from .studies.policy_map import plot_policy_map as plot_policy_map
from .studies.profiles import plot_profiles as plot_profiles
from .studies.reproduction import plot_the_paper as plot_the_paper
from .studies.sweeps.whole import SweepResult as SweepResult
from .studies.sweeps.whole import sweep as sweep
