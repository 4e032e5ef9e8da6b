"""The public names. Type checkers read them here, and so does `lazy_loader`."""

from . import catalog as catalog
from . import theory as theory
from ._utils.errors import DataWarning as DataWarning
from ._utils.errors import InputError as InputError
from .core.models.fitted import FittedModel as FittedModel
from .core.models.model import Model as Model
from .core.models.uncertain import perturbed_models as perturbed_models
from .core.policy import Policy as Policy
from .core.problems.base import INCONCLUSIVE as INCONCLUSIVE
from .core.problems.fixed_horizon import Problem as Problem
from .core.problems.sequential import SequentialProblem as SequentialProblem
from .core.state import State as State
from .envs.text.env import TextEnv as TextEnv
from .envs.text.tools import TextTools as TextTools
from .envs.text.tools import charge_failed_calls as charge_failed_calls
from .evaluation.conversations import TextResult as TextResult
from .evaluation.env_layers import action_masks as action_masks
from .evaluation.evaluate import evaluate as evaluate
from .files.loading import load_problem as load_problem
from .files.model_file import save_model as save_model
from .live import LiveTest as LiveTest
from .registration import register_agent as register_agent
from .registration import register_problem as register_problem
from .simulation.results.error_results import Result as Result
from .simulation.results.mean_results import MeanResult as MeanResult
from .simulation.results.risk_results import SequentialResult as SequentialResult
from .tables.fit_model import fit as fit
from .tables.replay import replay as replay

__version__: str
