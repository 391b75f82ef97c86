import csv
import io

import pandas as pd
import pytest

from nbbtf_jax.data.text import restore, safe_file_name, write_csv

NAMES = ["03401", "NA", "=1+1", "+a", "-2+3", "@x", " =1", "\t=1", "'=1", "<b>x</b>", "a/b", 'a,"b"']


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_is_inert_in_csv_and_numbers_are_untouched(dtype):
    stream = io.StringIO()
    write_csv(pd.DataFrame({"=name": pd.Series(NAMES, dtype=dtype), "change": -1.5}), stream)
    names, changes = zip(*csv.reader(io.StringIO(stream.getvalue())), strict=True)
    assert not any(name.lstrip(" ").startswith(tuple("=+-@\t")) for name in names)
    assert [restore(name) for name in names] == ["=name", *NAMES]
    assert set(changes[1:]) == {"-1.5"}


def test_file_names_are_safe_and_distinct():
    names = [*NAMES, "a_b", "a\\b", "..", "", "CON", "nul.txt", "é" * 300, "é" * 301, "x\0y"]
    safe = [safe_file_name(name) for name in names]
    assert len(set(safe)) == len(names)
    for name in safe:
        assert not set(name) & set('/\\<>:"|?*\0\t') and name[0] not in ".-= " and len(name.encode()) < 120
    assert not {"CON", "nul.txt"} & set(safe)
    assert safe_file_name("Côte 2") == "Côte 2"
