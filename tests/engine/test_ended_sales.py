"""A last_sale_date that is past for most SKUs fails a check."""

import polars as pl
import pytest

import newsvendor
from newsvendor.cli.main import main
from support.days import STEADY

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def skus(*days):
    return pl.DataFrame([STEADY | {"sku": str(index), "Last Sale Date": day} for index, day in enumerate(days)])


@pytest.mark.parametrize(
    ("days", "checks", "fails"),
    [
        (["2026-03-31", "2026-03-20", None], {}, True),
        (["2026-03-31", None], {}, False),
        (["2026-04-01", "2026-05-01"], {}, False),
        (["2026-03-31"], {"ended_share": 1}, False),
    ],
)
def test_solve_fails_the_check_when_most_skus_have_ended(days, checks, fails):
    result = newsvendor.solve(skus(*days), settings={"run": {"start": "2026-04-01"}, "checks": checks})
    assert [each.partition(",")[0] for each in result.manifest["failed_checks"]] == [
        "ended_sales: last_sale_date is past for 2 of 3 SKUs"
    ] * fails


def test_validate_fails_it_too(tmp_path, capsys):
    skus("2020-03-31").write_csv(tmp_path / "skus.csv")
    (tmp_path / "newsvendor.toml").write_text("[checks]\nblock = true\n")
    assert main(["validate", str(tmp_path)]) == 3
    assert "Failed check: ended_sales" in "".join(capsys.readouterr())
