import doctest
import pickle

import polars as pl

from fastyard import printing
from fastyard.blocks import Bullets, Code, Details, Facts, Heading, Lead, Table
from fastyard.display import amount, is_words, percent


class Result(printing.Printable):
    def __init__(self, *blocks):
        self.blocks = blocks

    def _blocks(self):
        return self.blocks


def test_a_users_text_stays_text_in_a_notebook():
    table = Table([{"<b>": "<b>"}], "<b>", notes=["<b>"])
    folded = Details("<b>", [Code("<b>")])
    shown = Result(Heading("<b>"), Lead("<b>"), table, Bullets(["<b>"]), Facts({"<b>": "<b>"}), folded)
    assert "<b>" not in shown._repr_html_() and shown._repr_html_().count("&lt;b&gt;") == 11


def test_a_users_text_is_neither_markup_nor_a_terminals_code():
    assert repr(Result(Lead("[bold]A\x1b[2J :smile:"))) == "[bold]A [2J :smile:"


def test_a_long_table_is_cut_and_says_so():
    result = Result(Table(pl.DataFrame({"train": range(1, 2001)})))
    assert repr(result).splitlines()[-2:] == ["   12", "These are the first 12 of 2,000 rows."]
    assert result._repr_html_().count("<td") == 12


def test_wide_letters_keep_the_columns_in_line():
    lines = repr(Result(Table([{"name": "到发线", "trains": 5}, {"name": "A", "trains": 12}]))).splitlines()
    assert [lines[0], *lines[2:]] == ["name    trains", "到发线       5", "A           12"]


def test_shares_and_amounts_keep_their_numbers():
    share, cost = pickle.loads(pickle.dumps((percent(0.9996), amount(1250.4, unit="EUR"))))
    assert (share, share.value, cost, cost.value) == ("99.9%", 0.9996, "1,250 EUR", 1250.4)
    assert amount(0.25, 2, "h", signed=True) == "+0.25 h" and not is_words(cost)


def test_the_docstring_examples():
    outcome = doctest.testmod(printing)
    assert outcome.attempted and not outcome.failed
