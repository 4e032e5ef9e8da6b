"""A `ScoreLog` as JSON, which is how a sweep keeps a factory's."""

from pathlib import Path

from aht_agents.score_log import ScoreLog
from aht_gym.data.files.documents import check_format, read_document
from aht_gym.data.files.loading import load_problem
from aht_gym.data.files.model_file import to_document
from aht_gym.data.files.writing import to_json

FORMAT = 1
LOG = "scores.json"


def log_as_json(log: ScoreLog, name: str) -> str:
    """`name` is the learner's, unless the log was given one."""
    document = {"format": FORMAT, "name": name if log.name == "agent" else log.name}
    return to_json(document | {"problem": to_document(log.problem), "history": log.history})


def read_log(folder: Path) -> ScoreLog:
    document = read_document(folder / LOG)
    check_format(str(folder / LOG), document, FORMAT)
    log = ScoreLog(load_problem(document.get("problem", {})), name=document.get("name", "agent"))
    log.history = document.get("history", [])
    return log
