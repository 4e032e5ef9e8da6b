"""How the text env reads a reply.

The command is the last line outside any thinking. Its wrapping is peeled off a layer at a time, and
a name must then match exactly, but for case and spacing: signs such as + and − are part of it.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from aht_gym._utils.errors import InputError
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.envs.text.wording import INCONCLUSIVE, quoted

_LONGEST_LINE = 1_000
_THINKING = r"(?:think|thinking|thought|reasoning|scratchpad)"
_OPENS = re.compile(rf"<{_THINKING}>|\[think\]|<\|channel\|>analysis", re.IGNORECASE)
_CLOSES = re.compile(rf"</{_THINKING}>|\[/think\]|<\|channel\|>final<\|message\|>", re.IGNORECASE)
_MARKUP = re.compile(
    r"<[|｜][^<>\n]*[|｜]>|</?(?:s|eos|end_of_turn|answer|action|output|final)>", re.I
)
_NO_TEXT = {"", "```", "$$", r"\]"}  # lines that only close a block
_LEAD_IN = re.compile(  # a bullet, a number or a heading's mark, and then a label such as "Action:"
    r"^(?:(?:[-*+>•]|#+|\d+[.)])\s+)?"
    r"(?:[*_]*(?:final |next )?(?:action|answer|command|reply)(?::[*_]+\s|[*_]*:)\s*)?",
    re.IGNORECASE,
)
_VERB = re.compile(r"[*_`]*(test|declare)(?::[*_`]+\s+|[*_`]*:\s*|[*_`]*\s+)(.+)", re.IGNORECASE)
_PAIRS = (
    *((mark, mark) for mark in "*_`$\"'"),
    *("“”", "‘’", "«»", "<>", "[]", "()", "{}"),
    (r"\(", r"\)"),
    (r"\[", r"\]"),
    *((rf"\{macro}{{", "}") for macro in ("boxed", "text", "texttt", "textbf", "mathrm")),
    ("", "."),
)


def read_reply(problem: SequentialProblem, reply: str) -> int:
    """The action that it names. If it names none, the error says why."""
    model = problem.model
    answers = [*model.labels, *([INCONCLUSIVE] if problem.inconclusive else [])]
    choices = {"test": ("test", model.experiments), "declare": ("answer", answers)}
    failure = "Its last line does not begin with TEST or DECLARE."
    for verb, wrapped in _commands(_last_line(reply)):
        what, names = choices[verb]
        for name in _peeled(wrapped):
            found = _match(name, names, what)
            if found is not None:
                return found + (model.shape[1] if verb == "declare" else 0)
        failure = f"There is no such {what}. Choose from {', '.join(map(quoted, names))}."
    raise InputError(failure)


def _last_line(reply: str) -> str:
    spoken = _CLOSES.split(unicodedata.normalize("NFC", reply))[-1]
    if _OPENS.search(spoken):
        raise InputError("It ends in the middle of its thinking.")
    lines = [line.strip() for line in _MARKUP.sub("", spoken).split("\n")]
    line = next((line for line in reversed(lines) if line not in _NO_TEXT), "")
    return line if len(line) <= _LONGEST_LINE else ""


def _commands(line: str) -> Iterator[tuple[str, str]]:
    """Each way to read the line as a verb and a name, from the least peeled."""
    for outer in _peeled(line):
        for inner in _peeled(_LEAD_IN.sub("", outer, count=1)):
            if command := _VERB.fullmatch(inner):
                yield command[1].casefold(), command[2]


def _peeled(text: str) -> Iterator[str]:
    """The text, and then what is left inside each pair of marks around it."""
    for _ in range(8):
        text = text.strip()
        yield text
        for opening, closing in _PAIRS:
            inside = text[len(opening) : -len(closing)]
            if inside and text == opening + inside + closing:
                text = inside
                break
        else:
            return


def _loosely(name: str) -> str:
    return "".join(unicodedata.normalize("NFC", name).casefold().split())


def _match(text: str, names: Sequence[str], what: str) -> int | None:
    """A name as it is written goes before one in another case or spacing."""
    for fold in (str, _loosely):
        fits = [k for k, x in enumerate(names) if fold(text) in (fold(x), fold(quoted(x)))]
        if len(fits) > 1:
            raise InputError(f"More than one {what} has such a name. Write it exactly.")
        if fits:
            return fits[0]
    return None
