"""A decision tree as text, and as an SVG flowchart."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from xml.sax.saxutils import escape

from aht_gym._utils.errors import unmistakable
from aht_gym._utils.formatting import percent
from aht_gym._utils.terminal import printable
from aht_gym.flowcharts.wording import Node

_ROW = 25
_INDENT = 30
_LETTER = 7.6
_MARGIN = 16  # in pixels, for letters 13 high
_PAGE = (700, 950)  # in pixels: what both A4 and Letter can print
_PAGE_ROWS = 40
_TITLE_LETTERS = 80
_NOTE_LETTERS = 100
_FILLS = {"test": "#dbe9f6", "decision": "#dff0d8", "folded": "#f2f2f2"}


@dataclass
class _Turn(Node):
    """Stands for a branch that goes on, on another page."""

    rest: Node | None = None
    page: int = 0


def _action(node: Node) -> str:
    if isinstance(node, _Turn):
        return f"go to page {node.page}"
    if node.test is not None:
        verb = "look again at" if node.again else "test"
        remark = " … (folded)" if node.folded else ""
        return f"{verb} {node.test}{remark}"
    return "inconclusive" if node.decision is None else f"declare {unmistakable(node.decision)}"


def _share(node: Node) -> str:
    share = percent(node.share, 1)
    return share if node.error is None else f"{share}, of whom {percent(node.error, 0)} wrongly"


def as_text(root: Node, title: str, notes: Sequence[str]) -> str:
    """The title may have several lines."""

    def lines(node: Node, indent: str) -> Iterator[str]:
        for child in node.children:
            last = child is node.children[-1]
            branch = f"{child.condition}: {_action(child)}  [{_share(child)}]"
            yield f"{indent}{'└─' if last else '├─'} {branch}"
            yield from lines(child, indent + ("   " if last else "│  "))

    return "\n".join([title, "", _action(root), *lines(root, ""), "", *notes]) + "\n"


def as_svg(root: Node, title: str, notes: Sequence[str]) -> str:
    """One page under another, each of which can be printed."""
    pages = _pages(root)
    parts = []
    for k, page in enumerate(pages):
        heading = title if k == 0 else f"Page {k + 1} of {len(pages)}"
        content, width, height = _drawn(page, heading, notes if k == 0 else ())
        scale = min(1, _PAGE[0] / width, _PAGE[1] / height)
        parts += [
            f'<g transform="translate(0 {k * _PAGE[1]}) scale({scale:.4g})">',
            *content,
            "</g>",
        ]
    width, height = (round(width * scale), round(height * scale))
    if len(pages) > 1:
        width, height = _PAGE[0], _PAGE[1] * len(pages)
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" '
        f'width="{width}" height="{height}" font-family="monospace" font-size="12.5">'
    )
    background = '<rect width="100%" height="100%" fill="white"/>'
    return "\n".join([head, background, *parts, "</svg>", ""])


def _pages(root: Node) -> list[Node]:
    """The top of each page, in the order in which they are referred to."""
    pages = [_within_a_page(root)]
    for page in pages:
        for _, node in page.walk():
            if isinstance(node, _Turn) and node.rest:
                pages.append(node.rest)
                node.page = len(pages)
    return pages


def _within_a_page(node: Node) -> Node:
    """With its longest branches moved to other pages until it fits."""
    children = [_within_a_page(child) for child in node.children]
    rows = [len(list(child.walk())) for child in children]
    while 1 + sum(rows) > _PAGE_ROWS and max(rows) > 1:
        k = rows.index(max(rows))
        children[k] = _Turn(children[k].condition, children[k].share, folded=True, rest=children[k])
        rows[k] = 1
    return replace(node, children=children)


def _drawn(root: Node, title: str, notes: Sequence[str]) -> tuple[list[str], int, int]:
    """A page's elements, width and height.

    It reads downward. Each box hangs from the test above it, by a line that names the reading.
    """
    heading = [line for part in title.split("\n") for line in textwrap.wrap(part, _TITLE_LETTERS)]
    parts = [_text(_MARGIN, 24 + 17 * k, x, 'font-weight="bold"') for k, x in enumerate(heading)]
    right = _MARGIN + 1.1 * _LETTER * max(map(len, heading))
    bottoms: dict[int, int] = {}  # of the latest box at each depth
    for row, (depth, node) in enumerate(root.walk()):
        x = _MARGIN + _INDENT * depth
        y = 37 + 17 * len(heading) + _ROW * row
        left = float(x)
        width = _LETTER * len(_action(node)) + 14
        if depth:
            path = f"M{x - _INDENT + 9} {bottoms[depth - 1]} V{y} H{x - 4}"
            parts.append(f'<path d="{path}" fill="none" stroke="#777"/>')
            parts.append(_text(x, y + 4, f"{node.condition}  →"))
            left += _LETTER * (len(node.condition) + 3)
        parts.append(_box(node, left, y, width))
        weight = 'font-weight="bold"' if node.test is None else ""
        parts.append(_text(left + 7, y + 4, _action(node), weight))
        parts.append(_text(left + width + 7, y + 4, _share(node), 'fill="#666"'))
        bottoms[depth] = y + 10
        right = max(right, left + width + 7 + _LETTER * len(_share(node)))
    notes = [line for note in notes for line in textwrap.wrap(note, _NOTE_LETTERS)]
    for k, note in enumerate(notes):
        parts.append(_text(_MARGIN, y + 36 + 17 * k, note, 'font-size="11" fill="#444"'))
        right = max(right, _MARGIN + 0.88 * _LETTER * len(note))
    return parts, round(right + _MARGIN), y + 36 + 17 * len(notes)


def _box(node: Node, left: float, y: float, width: float) -> str:
    kind = "decision" if node.test is None else "test"
    fill = _FILLS["folded" if node.folded else kind]
    return (
        f'<rect x="{left:.0f}" y="{y - 10}" width="{width:.0f}" height="20" '
        f'rx="{10 if node.test is None else 2}" fill="{fill}" stroke="#555"/>'
    )


def _text(x: float, y: float, content: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(printable(content))}</text>'
