"""CSV that people open in a spreadsheet."""

import csv

import pytest

from hearproc.files.tables import csv_line


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t1", "\r1", "＝1", "＠A1"])
def test_a_text_that_looks_like_a_formula_stays_text(text):
    assert next(csv.reader([csv_line([text])])) == [f"'{text}"]


def test_numbers_and_other_texts_are_left_alone():
    assert csv_line([-1.25, -3, "a-b", 'x,"y"', None]) == '-1.25,-3,a-b,"x,""y""",\n'
