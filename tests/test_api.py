import re
from pathlib import Path

import fastyard


def test_the_public_names_exist_and_are_documented():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"`(\w+)`", page)) | {"__version__"}
    assert set(fastyard.__all__) - documented == set()
    assert all(getattr(fastyard, name) is not None for name in fastyard.__all__)
    in_first_columns = " ".join(re.findall(r"^\| (`.*?) \|", page, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", in_first_columns)) <= set(fastyard.__all__)
