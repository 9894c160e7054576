"""What an expression may hold, how large it may be, and its sums of dates."""

import re
from datetime import date, datetime
from pathlib import Path

import polars as pl
import pytest

from newsvendor import InputError
from newsvendor.inputs.readers.expressions import prepare
from newsvendor.inputs.readers.layout import Layout, raw_name
from newsvendor.inputs.readers.sql.functions import FUNCTIONS
from newsvendor.inputs.readers.sql.terms import NUMBER

pytestmark = pytest.mark.every_case
CELLS = {
    "sku": ["a-1", "007"],
    "X": ["7", "2"],
    "Lead": ["14 days", "none"],
    "Placed": ["25.03.2026", "2026-01-01"],
    "Due": ["28.03.2026", None],
    "Packed": ["20260228", "20260101"],
    "Serial": ["46106", "46023"],
    "Never": ["9999-12-31", "2026-04-01 18:00"],
}
LINES = pl.DataFrame({raw_name(position): cells for position, cells in enumerate(CELLS.values())})
LAYOUT = Layout("skus", tuple(CELLS), ())


def values(sql):
    expression = prepare("[derive.skus] price", sql, NUMBER, LINES, LAYOUT, date(2026, 4, 1))
    inputs, problems = expression.read(LINES, LAYOUT, "price")
    assert not problems.count()
    return expression.evaluate(inputs).to_list()


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ('CURRENT_DATE - "Placed" <= 30', [True, False]),
        ('"Due" - "Placed" > 7', [False, None]),
        ('"Due" - "Placed" > INTERVAL \'2 days\'', [True, None]),
        ('CURRENT_DATE - "Placed" BETWEEN 0 AND 7', [True, False]),
        ('"Placed" + 30', [datetime(2026, 4, 24), datetime(2026, 1, 31)]),
        ('7 * "X" + "Placed" - 1', [datetime(2026, 5, 12), datetime(2026, 1, 14)]),
        ('"Placed" >= CURRENT_DATE - "X"', [True, False]),
        ('COALESCE("Due", "Placed" + 14) - "Placed"', [3, 14]),
        ('COALESCE("Due" - "Placed", 0) * 2', [6, 0]),
        ('CASE WHEN "Due" IS NULL THEN CURRENT_DATE ELSE "Due" END - "Placed"', [3, 90]),
        ('CEIL(GREATEST(CURRENT_DATE - "Placed", 8) / 7)', [2, 13]),
        ('CAST(CURRENT_DATE - "Placed" AS INT)', [7, 90]),
        ('"Placed" + INTERVAL \'1 month\' - "Placed"', [31, 31]),
        ('"Placed" - "Packed"', [25, 0]),
        ('"Packed" + 1', [datetime(2026, 3, 1), datetime(2026, 1, 2)]),
        ('"Packed" - 20260000', [228, 101]),
        ('"Placed" - "Serial"', [0, 0]),
        ('"Serial" + 7 >= CURRENT_DATE', [True, False]),
        ('"Never" + 1', [datetime(9999, 12, 31), datetime(2026, 4, 2, 18)]),
        ('DATE("Never") - CURRENT_DATE = 0', [False, True]),
        ("\"Never\" > '2026-04-01 19:00'", [True, False]),
    ],
)
def test_sums_of_dates_count_days_wherever_they_stand(sql, expected):
    assert values(sql) == expected


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ('x /* it\'s "SUM(" */ // 2 -- SELECT', [3, 1]),
        ("CASE WHEN lead LIKE '%days' THEN CAST(LEFT(lead, 2) AS DOUBLE) ELSE 0.5 END", [14, 0.5]),
        ("CASE x WHEN 7 THEN '{it''s}' END", ["{it's}", None]),
        ("SPLIT_PART(sku, '-', 1)", ["a", "007"]),
        ("CONCAT(sku, '-', 1)", ["a-1-1", "007-1"]),
        ("TRIM(LEADING '0' FROM sku)", ["a-1", "7"]),
        ("REPLACE(sku, CHR(45), '')", ["a1", "007"]),
        ("LPAD(sku, x, '0')", ["0000a-1", "00"]),
        ("due - placed > 1 IS NOT TRUE", [False, True]),
        ("(x > 5) = (due IS NOT NULL)", [True, True]),
        ("NULLIF(" * 60 + "x" + ", 2)" * 60, [7, None]),
        ("CASE " + " ".join(f"WHEN x = {each} THEN {2 * each}" for each in range(400)) + " END", [14, 4]),
    ],
    ids=lambda each: str(each)[:30],
)
def test_an_expression_gives_each_line_its_value(sql, expected):
    assert values(sql) == expected


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("x IN (FROM read_csv/*c*/('other.csv'))", "subquery"),
        ("x IN (FROM 'other.csv')", "subquery"),
        ("x IN (VALUES (1))", "not one of the functions"),
        ("x) FROM (x", "not a SQL expression"),
        ("x; x", "not a SQL expression"),
        ("SUM/**/(x)", "several lines"),
        ("ROW_NUMBER()", "several lines"),
        ("ABS(x) OVER ()", "several lines"),
        ("MAX(x, 0)", "use GREATEST"),
        ('"sum"(x)', "not allowed"),
        ("*", "not allowed"),
        ("RANDOM()", "not one of the functions"),
        ("COALESE(x, 0)", "Did you mean 'coalesce'"),
        ("placed > 30", "mixes a date with a number"),
        ("placed + due", "can only have days added"),
        ("placed + 1e12", "limit is 4,000,000"),
        ("LPAD(sku, 3000000000, 'x')", "limit is 1,000"),
        ("RPAD(sku, x * 1e9, 'x')", "limit is 1,000"),
        ("PRINTF('%5000s', sku)", "limit is 1,000"),
        ("REPEAT(REPEAT(sku, 300), 1000)", "too long a text"),
        ("REPLACE(" * 30 + "sku" + ", 'a', 'aaaa')" * 30, "too long a text"),
        ("(" * 65 + "x" + ")" * 65, "64 deep"),
        ("x" + " + x" * 500, "500 operators"),
        ("x" + " OR x" * 5_000, "more than 10,000"),
        ("CASE " * 20 + "x" + " WHEN 1 THEN 1 WHEN 2 THEN 2 END" * 20, "more than 10,000"),
        ("x" + " " * 250_000, "limit is 250,000"),
    ],
    ids=lambda each: each[:30],
)
def test_what_is_not_allowed_or_too_large_is_refused_with_its_cause(sql, cause):
    with pytest.raises(InputError, match=rf"^\[derive.skus\] price .*{cause}"):
        values(sql)


def test_the_docs_list_every_function():
    page = (Path(__file__).parents[2] / "docs" / "purchasing.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`(\w+)`", page.partition("### Syntax and functions")[2])) >= FUNCTIONS
