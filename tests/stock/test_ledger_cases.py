"""Untidy weeks with certain demand. Each case has a story, its steps, and the order that the last run should give."""

import re
from pathlib import Path

import polars as pl
import pytest

import newsvendor
from support.runs import NO_GRIDS, cli

CASES = Path(__file__).parent.parent / "cases" / "ledger"
EXPECTED = pl.read_csv(CASES / "expected.csv", schema_overrides={"location": pl.String})
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def play(case, out):
    """Return the policies of the case's last run."""
    for verb, *name in map(str.split, (CASES / case / "steps").read_text().splitlines()):
        if verb == "run":
            settings = out.with_name("settings.toml")
            settings.write_text((CASES / case / name[0] / "newsvendor.toml").read_text() + NO_GRIDS)
            policies = newsvendor.run(CASES / case / name[0], out, config=settings).policies
        elif verb == "rollback":
            assert cli(verb, out) == 0
        else:
            getattr(newsvendor, verb)(out, *(CASES / case / each for each in name))
    return policies


@pytest.mark.parametrize("case", EXPECTED.drop_nulls("order")["case"].unique(maintain_order=True))
def test_the_order_is_right(case, tmp_path):
    policies = play(case, tmp_path / "out")
    for right in EXPECTED.filter(case=case).iter_rows(named=True):
        ours = policies.filter(pl.col("location").eq_missing(right["location"]), sku=right["sku"]).row(0, named=True)
        assert ours["order_quantity"] == pytest.approx(right["order"], abs=1)
        # The morning's count has a time, which leaves no doubt.
        if "_" in (right["or_says"] or "") and case != "morning-count":
            assert re.search(right["or_says"], ours["warnings"])


def test_accepting_after_a_rollback_names_the_order_that_would_be_repeated(tmp_path):
    with pytest.raises(newsvendor.InputError, match="PO-260303-1"):
        play("accepted-after-a-rollback", tmp_path / "out")
