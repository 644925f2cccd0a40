import doctest

from fastyard import display
from fastyard.display import Overview


def test_a_users_text_stays_text_in_a_notebook():
    shown = Overview("<b>1", ["<b>2"], [{"<b>3": "<b>4"}], "<b>5").as_html()
    assert "<b>" not in shown and shown.count("&lt;b&gt;") == 5


def test_a_long_table_is_cut_and_says_so():
    lines = Overview("Trains", rows=[{"train": number} for number in range(1, 2001)]).as_text().splitlines()
    assert lines[-2:] == ["   12", "These are the first 12 of 2,000 rows."]


def test_wide_letters_keep_the_columns_in_line():
    text = Overview("Tracks", rows=[{"name": "到发线", "trains": 5}, {"name": "A", "trains": 12}]).as_text()
    assert text.splitlines()[1:] == ["name    trains", "到发线       5", "A           12"]


def test_the_docstring_examples():
    outcome = doctest.testmod(display)
    assert outcome.attempted and not outcome.failed
