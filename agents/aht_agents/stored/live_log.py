"""The log of a live test, format 1: JSON lines, a header and then one for each outcome."""

import json
import os
from bisect import bisect_right
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

from aht_agents.agent import Agent
from aht_agents.pretrained import Pretrained
from aht_gym._utils import limits
from aht_gym._utils.atomic import writing_to
from aht_gym._utils.errors import InputError, warn_of_data
from aht_gym.core.models.model import Model
from aht_gym.core.thresholds import Threshold
from aht_gym.files.documents import check_format
from aht_gym.files.loading import load_problem
from aht_gym.files.model_file import LIVE_LOG, to_document
from aht_gym.files.numbers import parse_number
from aht_gym.files.writing import check_writable, locked, to_json
from aht_gym.live import LiveTest
from aht_gym.simulation.scores.calibration import calibrate

FORMAT = 1
_OPENING = to_json({"format": FORMAT, "kind": LIVE_LOG})[:-1].encode()


class LoggedTest:
    """A `LiveTest` that resumes from its log, and has each outcome on disk before it goes on.

    A resumed test keeps its logged threshold and seed; asking for others is an error.
    """

    def __init__(
        self, path: Path, agent: Agent, threshold: str | float | None, seed: int | None
    ) -> None:
        self.path = path
        check_writable(path, overwrite=True)
        # A test that cannot begin must fail before a file is made.
        fresh = None if path.exists() else begin_test(agent, threshold, seed)
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = path.resolve().with_name(f".{path.resolve().name}.lock")
        with ExitStack() as held:
            held.enter_context(locked(lock, f"{path} is in use by another live test."))
            self._file = held.enter_context(path.open("a+b", buffering=0))
            records, kept = self._read()
            if records:
                self.test = self._resume(records, agent, threshold, seed)
            else:
                self.test = fresh or begin_test(agent, threshold, seed)
            self._file.truncate(len(kept))
            if kept and not kept.endswith(b"\n"):
                self._file.write(b"\n")
            if not records:
                self._append(
                    {
                        "format": FORMAT,
                        "kind": LIVE_LOG,
                        "agent": agent.name,
                        "identity": agent.identity,
                        "seed": seed or 0,
                        "threshold": self.test.threshold,
                        "calibrated": threshold in (None, "calibrated"),
                        "problem": to_document(agent.problem),
                    }
                    | ({"choice": agent.choice} if isinstance(agent, Pretrained) else {})
                )
            self.close = held.pop_all().close

    def record(
        self, given: str | float, experiment: int | str | None = None, *, confirmed: bool = False
    ) -> None:
        outcome = self.test.record(given, experiment, confirmed=confirmed)
        done = self.test.last_experiment
        self._append(
            {"step": self.test.steps, "experiment": done, "outcome": outcome, "given": given}
        )

    def mark_unavailable(self, experiment: str | None = None) -> None:
        name = self.test.mark_unavailable(experiment)
        self._append({"step": self.test.steps + 1, "experiment": name, "unavailable": True})

    def undo(self) -> str:
        """The log keeps the answer, and then says that it was taken back."""
        step = self.test.steps + 1
        name = self.test.undo()
        self._append({"step": step, "experiment": name, "undo": True})
        return name

    def _read(self) -> tuple[list[dict[str, Any]], bytes]:
        """The whole records, and the bytes that hold them."""
        self._file.seek(0)
        if os.fstat(self._file.fileno()).st_size > 2 * limits.MODEL_FILE_BYTES:
            raise InputError(f"{self.path} is too large to be the log of a live test.")
        data = self._file.read()
        records = []
        lines = data.split(b"\n")
        for number, line in enumerate(lines, start=1):
            if not line.strip():
                continue
            try:
                records.append(dict(json.loads(line)))
            except (ValueError, TypeError, RecursionError):
                ours = records or _OPENING.startswith(line[: len(_OPENING)])
                if ours and not b"".join(lines[number:]).strip():
                    warn_of_data(f"The last line of {self.path} was cut short, and is dropped.")
                    return records, b"".join(line + b"\n" for line in lines[: number - 1])
                fault = f"is damaged at line {number}" if ours else "is not the log of a live test"
                raise InputError(f"{self.path} {fault}. It is left as it is.") from None
        return records, data

    def _resume(
        self,
        records: list[dict[str, Any]],
        agent: Agent,
        threshold: str | float | None,
        seed: int | None,
    ) -> LiveTest:
        header, *steps = records
        if header.get("kind") != LIVE_LOG:
            raise InputError(f"{self.path} is not the log of a live test. It is left as it is.")
        check_format(f"The log {self.path}", header, FORMAT)
        try:
            logged = load_problem(dict(header["problem"]))
            before = _fields(logged) | {key: header[key] for key in ("agent", "seed", "threshold")}
            now = before | _fields(agent.problem)
            if not _same_agent(header, agent):
                now["agent"] = None
            if seed is not None:
                now["seed"] = seed
            if threshold is not None and now == before:
                now["threshold"] = _threshold_now(header, agent, threshold)
            changed = [key for key in before if before[key] != now[key]]
            if "model" in changed:
                raise InputError(
                    "it was begun with another model. To go on with the one that it holds, give "
                    f"{self.path} as the problem."
                )
            if changed:
                raise InputError(f"it was begun with another {changed[0]}, {before[changed[0]]!r}.")
            if isinstance(agent, Pretrained):  # as it was then, whatever the weights are now
                agent = Pretrained(agent.problem, header["choice"])
            test = begin_test(agent, header["threshold"], header["seed"])
            for step in steps:
                if step["step"] != test.steps + 1:
                    raise InputError(
                        f"step {step['step']} stands where step {test.steps + 1} should."
                    )
                if step.get("undo"):
                    test.undo()
                elif step.get("unavailable"):
                    if not test.done:
                        test.next_experiment()  # as the first time, so that an agent draws alike
                    test.mark_unavailable(step["experiment"])
                else:
                    given = _as_given(agent.problem.model, step)
                    test.record(given, step["experiment"], confirmed=True)
        except (KeyError, TypeError, ValueError) as error:
            fault = error if isinstance(error, InputError) else f"it is damaged ({error!r})."
            raise InputError(f"Cannot resume from {self.path}: {fault}") from None
        return test

    def _append(self, record: dict[str, Any]) -> None:
        line = to_json(record).encode() + b"\n"
        with writing_to(self.path):
            while line:
                line = line[self._file.write(line) :]
            os.fsync(self._file.fileno())


def _as_given(model: Model, step: dict[str, Any]) -> float | str:
    """The raw reading, so that a repeat of it is noticed; or else the outcome's name."""
    number = parse_number(str(step.get("given")))
    edges = model.bins.get(step["experiment"])
    if number is None or edges is None:
        return step["outcome"]
    outcome = model.possible_outcomes(step["experiment"])[bisect_right(edges, number)]
    return number if outcome == step["outcome"] else step["outcome"]


def _fields(problem: Any) -> dict[str, object]:
    own = {field.name: getattr(problem, field.name) for field in fields(problem)}
    return {"kind of problem": type(problem).__name__} | own


def _same_agent(header: dict[str, Any], agent: Agent) -> bool:
    """A log with no `identity` knows its agent only by name."""
    if "identity" in header:
        return header["identity"] == agent.identity
    return header["agent"] == agent.name


def _threshold_now(header: dict[str, Any], agent: Agent, option: Threshold) -> object:
    """What the option stands for. A test that began calibrated keeps that calibration."""
    if option == "calibrated":
        if header.get("calibrated"):
            return header["threshold"]
        if "calibrated" not in header:  # such a log was calibrated as the envs are, if at all
            option = calibrate(agent.problem, agent.policy).thresholds
    return json.loads(to_json(begin_test(agent, option, None).threshold))


def begin_test(agent: Agent, threshold: Threshold | None, seed: int | None) -> LiveTest:
    threshold = "calibrated" if threshold is None else threshold
    return LiveTest(agent.problem, agent, threshold=threshold, seed=seed or 0)
