import re
from html.parser import HTMLParser

import matplotlib as mpl
import polars as pl

from fastyard.blocks import Bullets, Code, Details, Facts, Figure, Heading, Lead, Notice, Paragraph, Table
from fastyard.report import page
from fastyard.report.style import chart

AWKWARD = '<script>alert("x")</script> & $\\frac{$ 煤 --> </svg>'


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.ids = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.ids += [value for name, value in attributes if name == "id"]

    def handle_data(self, text):
        self.texts.append(text)


def figure_titled(title):
    with chart() as (figure, (axes,)):
        axes.semilogy([1, 2], [0.01, 1000], marker="o")
        axes.set_title(title)
    return Figure(figure, title)


def test_text_stays_text_in_every_block():
    blocks = [
        *(kind(AWKWARD) for kind in (Heading, Paragraph, Lead, Notice, Code)),
        Bullets([AWKWARD]),
        Facts({AWKWARD: AWKWARD}),
        Table([{AWKWARD: AWKWARD}], AWKWARD, raw_headings=True),
        Details(AWKWARD, [figure_titled(AWKWARD)]),
    ]
    parsed = Parsed(page.render_page(AWKWARD, blocks, subtitle=AWKWARD))
    assert "script" not in parsed.tags
    assert parsed.texts.count(AWKWARD) == 17


def test_a_page_is_self_contained_and_repeatable(tmp_path):
    def written():
        return page.write_page(tmp_path / "a.html", "A", [figure_titled("B"), figure_titled("B")]).read_text()

    html = written()
    assert not re.search(r"https?:|\bsrc=", html)
    ids = Parsed(html).ids
    assert len(ids) == len(set(ids)) > 0
    assert html == written()


def test_logarithmic_axes_have_plain_labels():
    assert {"0.01", "1,000"} <= set(Parsed(page.render_page("A", [figure_titled("B")])).texts)


def test_tables_show_units_and_missing_values():
    table = Table(pl.DataFrame({"stay_h": [3.4812, None]}), highlight=[1])
    html = page.render_page("A", [table])
    assert {"stay (h)", "3.481", "–"} <= set(Parsed(html).texts)
    assert '<tr class="highlight"><td class="number">–' in html


def test_the_users_matplotlib_settings_are_left_alone():
    with mpl.rc_context({"font.size": 30}):
        assert "30px" not in page.render_page("A", [figure_titled("B")])
        assert mpl.rcParams["font.size"] == 30


def test_a_wide_figure_keeps_its_width_and_scrolls():
    with chart(width_in=40) as (figure, _):
        html = page.render_page("Wide", [Figure(figure)])
    assert '<div class="drawing" style="--least-width: 2880px"><svg' in html
