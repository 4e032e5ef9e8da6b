"""How a kind of problem shows its results. Results and bounds come as rows, as JSON has them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Generic, TypeVar

from aht_gym._utils.errors import InputError
from aht_gym._utils.formatting import Block, Row, interval
from aht_gym.core.problems.base import BaseProblem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

P = TypeVar("P", bound=BaseProblem)
_STANDARD_ERRORS = 4 / 1.96  # in half-widths: noise puts one right score in 30,000 so far under
_ROUNDING = 1e-6


class Report(ABC, Generic[P]):
    """Printing, plotting, and setting a result against the floor.

    Attributes:
        figure, floor: The keys of the score in a result, and of its lower bound in the bounds.
        axis_label: What a picture calls that score.
        stored: The keys that every release has kept of each validation.
        logged: The further keys that are kept now.
        plotted, sweep_columns: The further keys that a sweep plots, and the columns that it adds.
        counted_costs: The keys of the counted figures that a replay shows beside the error.
    """

    figure: str
    floor: str
    axis_label: str
    stored: tuple[str, ...]
    logged: tuple[str, ...] = ()
    plotted: tuple[str, ...] = ()
    sweep_columns: tuple[str, ...] = ()
    counted_costs: tuple[str, ...] = ()

    @abstractmethod
    def gap(self, row: Row, floor: float | None) -> Row:
        """The entry that says how far the row is from the floor, if there is one."""

    @abstractmethod
    def rank(self, row: Row) -> tuple[float, float]:
        """Lower is better, of a `validation`."""

    @abstractmethod
    def restored(self, problem: P, row: Row, true_model: bool) -> Row:
        """A stored result or validation, as a fresh one has it.

        JSON has no ∞, and release 0.2 stored a finite score for a policy that broke the constraint.
        `true_model` says whether the outcomes came from one.
        """

    @abstractmethod
    def in_db(self, value: float | None) -> float:
        """A score on the benchmark's scale."""

    @abstractmethod
    def claim(self, row: Row) -> str:
        """What a live test with this result promises, in a sentence."""

    @abstractmethod
    def brief(self, row: Row) -> str:
        """A validation, in a few words."""

    @abstractmethod
    def results(self, problem: P, rows: Sequence[Row], floors: Row) -> list[Block]:
        """What `compare` prints."""

    @abstractmethod
    def plot(self, problem: P, rows: Sequence[Row], floors: Row) -> "Figure":
        """What `compare` draws. The rows of `variants` follow, with their problems' settings."""

    @abstractmethod
    def facts(self, problem: P) -> Row:
        """What `describe` works out, beside the bounds. It has a list of `warnings`."""

    @abstractmethod
    def describe(self, problem: P, facts: Row, floors: Row) -> list[Block]:
        """What `describe` prints."""

    @abstractmethod
    def plot_sweep(self, problem: P, name: str, rows: Sequence[Row], note: str) -> "Figure":
        """A sweep's picture of one model, with a row for each point. The `note` ends its title."""

    def validation(self, result: object) -> Row:
        """What a run or a log keeps of a result."""
        row = {key: getattr(result, key) for key in (*self.stored, *self.logged)}
        return {key: value for key, value in row.items() if value is not None}

    def variants(self, problem: P) -> list[P]:
        """Other problems on which `compare` scores the baselines too, for its picture."""
        return []

    def heading(self, problem: P, rows: Sequence[Row]) -> str:
        """What these results are of."""
        return problem.summary()

    def error_symbol(self, problem: P) -> str:
        """What a table calls the probability of a wrong declaration."""
        return "error"

    def cautions(self, problem: P) -> list[str]:
        """Warnings to give before scoring."""
        return []

    def warnings(self, problem: P, row: Row) -> list[str]:
        """Warnings that a result gives cause for."""
        return []

    @abstractmethod
    def advice(self, problem: P, floors: Row) -> list[str]:
        """What to know of these bounds, such as that more effort would raise them."""

    def impossibility(self, problem: P, floors: Row) -> list[str]:
        """A sentence, if these bounds prove that no policy meets the problem's constraint."""
        return []

    def highest(self, proofs: Sequence[Row]) -> Row:
        """Of several bounds on one problem, those with the highest floor."""
        return max(proofs, key=lambda floors: self.in_db(floors[self.floor]))

    def sharpened(self, floors: Row, proven: Row | None) -> Row:
        """The bounds, with a floor that a planner has proven if that is higher."""
        if proven is None or floors["known_table"]:
            return floors
        return self.highest([floors, floors | proven])

    def true_model_notes(self, floors: Row) -> list[Block]:
        """What stands in place of the note on the floor, where outcomes come from a true model."""
        proof = "No floor is proven for these outcomes."
        if self.usable_floor(floors) is not None:
            floor = self.floor_in_words(floors)
            proof = f"Even a test that knew the true table has a floor: {floor}."
        return [
            "\nLower is better. Outcomes come from the true model, while each agent keeps the "
            "stated table and its own threshold or stop.",
            proof,
        ]

    def floor_in_words(self, floors: Row) -> str:
        return f"{floors[self.floor]:.6g}, by {floors['best']}"

    def usable_floor(self, floors: Row) -> float | None:
        """A fitted model's floor is for another problem, in which its table is known."""
        return None if floors.get("known_table", True) else floors[self.floor]

    def check_against(self, row: Row, floor: float | None) -> None:
        """Refuse a result that lies under a proven floor by more than its noise allows."""
        ends = row[f"{self.figure}_interval"]
        if floor is None or not row["feasible"] or None in ends:
            return
        middle = (ends[0] + ends[1]) / 2
        half = (ends[1] - ends[0]) / 2
        if middle + _STANDARD_ERRORS * half < floor - _ROUNDING * abs(floor):
            raise InputError(
                f"{row['agent']} has no score: its {self.figure} of {row[self.figure]:.6g} "
                f"{interval(ends, '.6g')} lies under the proven floor of {floor:.6g}, which no "
                "policy can beat. It must see something other than its own episode, such as the "
                "truth or the other rows of its batch."
            )
