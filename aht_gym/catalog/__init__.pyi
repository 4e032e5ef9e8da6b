"""The public names, which load on first use."""

from .anomaly import anomaly_search as anomaly_search
from .bandits import best_arm as best_arm
from .bandits import ranked_arms as ranked_arms
from .coding import feedback_coding as feedback_coding
from .diagnosis import fault_diagnosis as fault_diagnosis
from .entries import names as names
from .exams import item_bank as item_bank
from .exams import pass_fail_exam as pass_fail_exam
from .faults import faulty_processes as faulty_processes
from .feature_acquisition import cube as cube
from .feature_acquisition import cube_nm as cube_nm
from .gaussian import gaussian_search as gaussian_search
from .group_testing import group_testing as group_testing
from .location import location_search as location_search
from .random_tables import random_model as random_model
from .random_tables import random_models as random_models
from .sensors import four_sensor as four_sensor
from .sensors import rare_alarm as rare_alarm
from .sensors import two_sensor as two_sensor
from .sure_tests import fault_dictionary as fault_dictionary
from .sure_tests import mastermind as mastermind
from .sure_tests import noiseless_pools as noiseless_pools
from .sure_tests import twenty_questions as twenty_questions
