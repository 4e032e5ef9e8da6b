"""A `ScoreLog` as JSON, which is how a sweep keeps a factory's."""

from pathlib import Path

import numpy as np

from aht_agents.score_log import ScoreLog
from aht_gym._utils.errors import InputError
from aht_gym.files.documents import check_format, read_document
from aht_gym.files.loading import load_problem
from aht_gym.files.model_file import to_document
from aht_gym.files.writing import to_json
from aht_gym.scorecards.table import kind_of

FORMAT = 1
LOG = "scores.json"


def log_as_json(given: object, name: str, problem_name: str) -> str:
    """Of a log or a `ScoreCallback`. `name` is the learner's, unless the log was given one."""
    log = getattr(given, "log", given)
    if not isinstance(log, ScoreLog):
        raise InputError(f"""A factory's "log" is a ScoreLog, not {type(log).__name__}.""")
    document = {"format": FORMAT, "name": name if log.name == "agent" else log.name}
    document |= {"method": log.method, "true_tables": log.config.true_tables}
    document["problem_name"] = log.problem.name or problem_name
    return to_json(document | {"problem": to_document(log.problem), "history": log.history})


def read_log(folder: Path) -> ScoreLog:
    document = read_document(folder / LOG)
    check_format(str(folder / LOG), document, FORMAT)
    try:
        problem = load_problem(document["problem"])
        problem = problem._from_source(document.get("problem_name"), problem.source_costs)
        log = ScoreLog(problem, name=document["name"], method=document["method"])
        tables = document["true_tables"]
        report = kind_of(problem).report
        log.history = [report.restored(problem, row, bool(tables)) for row in document["history"]]
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder / LOG} is damaged: {error}") from None
    log.config = log.config._replace(true_tables=tables and np.array(tables))
    return log
