"""Figures that a journal takes."""

import pickle
from pathlib import Path

import matplotlib
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.text import Text

from aht_gym._utils.figures import save_figure
from aht_gym._utils.plots import plot_comparison

ROWS = [{"agent": "a_b & 5% $", "error_db": -3, "error_db_interval": (-4, -2)}]


def test_a_pdf_has_truetype_fonts_however_it_is_saved():
    figure = plot_comparison(ROWS, -5, "x", "t")
    save_figure(figure, Path("ours.pdf"))
    pickle.loads(pickle.dumps(figure)).savefig("theirs.pdf")
    for content in (Path(name).read_bytes() for name in ("ours.pdf", "theirs.pdf")):
        assert b"/Type3" not in content and b"/FontFile2" in content
    assert matplotlib.rcParams["pdf.fonttype"] == 3


@pytest.mark.heavy
def test_pages_are_encoded_for_the_fonts_that_their_file_embeds():
    figure = plot_comparison(ROWS, -5, "x", "t")
    for name, save in (("ours", type(figure).savefig), ("plain", matplotlib.figure.Figure.savefig)):
        with PdfPages(f"{name}.pdf", metadata={"CreationDate": None}) as pages:
            figure.draw_without_rendering()
            figure.set_layout_engine("none")
            save(figure, pages, format="pdf")
    assert Path("ours.pdf").read_bytes() == Path("plain.pdf").read_bytes()


def test_no_label_reaches_latex():
    with matplotlib.rc_context({"text.usetex": True}):
        figure = plot_comparison(ROWS, -5, "x", "t")
        figure.savefig("p.png")
    assert not any(text.get_usetex() for text in figure.findobj(Text))
