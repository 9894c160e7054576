import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.rows import PLAIN, policy
from support.runs import NO_GRIDS, cli, run, write_input

ROWS = [
    PLAIN | {"sku": "007", "supplier": "Acme", "aisle": 4, "breaks": [(220, 27, 6)]},
    PLAIN | {"sku": "7", "supplier": "Bolt", "aisle": 5},
]


def with_scenario(folder, body, rows=ROWS, **tables):
    return run(folder, rows, f'{NO_GRIDS}[[scenarios]]\nname = "what if"\n{body}', **tables)


def test_a_scenario_is_the_changed_row_solved_again_and_breaks_scale_with_cost(tmp_path):
    body = 'where = { supplier = "Acme" }\nscale = { unit_cost = 1.1 }'
    body += '\nadd = { shortage_penalty = 3 }\nset = { distribution = "Gamma" }'
    published, base = with_scenario(tmp_path, body), run(tmp_path / "base", ROWS)
    line = published["scenarios"].row(named=True)
    right = policy(unit_cost=33, shortage_penalty=3, distribution="gamma", breaks=[(220, 29.7, 6)])
    assert (line["sku"], line["scenario"], line["order_quantity"]) == (
        "007",
        "what if",
        right["order_quantity"],
    )
    assert line["profit_change"] == pytest.approx(right["expected_profit"] - base.policy("007")["expected_profit"])
    for table in ("policies", "inputs", "input_price_breaks"):
        assert_frame_equal(published[table], base[table])


def test_sweeps_multiply_and_name_their_values(tmp_path):
    lines = with_scenario(tmp_path, 'where = { sku = "7" }\nsweep = { price = [40, 60], demand_std = [0, 12.5] }')[
        "scenarios"
    ]
    assert lines.select("price", "demand_std").rows() == [(40, 0), (40, 12.5), (60, 0), (60, 12.5)]
    assert lines["scenario"][1] == "what if (price=40, demand_std=12.5)"
    assert lines["order_quantity"].to_list() == [
        policy(price=p, demand_std=s)["order_quantity"] for p, s in lines["price", "demand_std"].rows()
    ]


@pytest.mark.parametrize(
    ("where", "skus"),
    [
        ("aisle = 5", ["7"]),
        ("sku = 7", ["7"]),
        ('Supplier = ["Bolt", "Acme"]', ["007", "7"]),
        ("pack_size = 1, aisle = 4", ["007"]),
    ],
)
def test_where(tmp_path, where, skus):
    assert (
        with_scenario(tmp_path, f"where = {{ {where} }}\nadd = {{ price = 1 }}")["scenarios"]["sku"].to_list() == skus
    )


def test_a_row_made_invalid_is_reported_under_the_scenario(tmp_path):
    published = with_scenario(tmp_path, "set = { salvage = 31 }")
    assert published["scenarios"]["sku"].to_list() == ["007"]  # its last break has a salvage of its own
    assert published["rejected"].select("table", "scenario", "sku", "rules").row() == (
        "scenarios",
        "what if",
        "7",
        "no_finite_optimum",
    )
    assert (published.manifest["rows_solved"], published.manifest["rows_rejected"]) == (2, 0)


def test_a_where_that_matches_nothing_is_a_warning(tmp_path):
    published = with_scenario(tmp_path, 'where = { supplier = "acme" }\nadd = { price = 1 }')
    assert "'what if' matches no solved SKU" in published.manifest["warnings"][0]


def test_a_where_on_an_unknown_column_is_an_error(tmp_path, capsys):
    write_input(tmp_path, ROWS, '[[scenarios]]\nname = "a"\nwhere = { suplier = "x" }\nadd = { price = 1 }')
    assert cli("run", tmp_path, "--out", tmp_path / "out", "--direct") == 2
    assert "Did you mean 'supplier'?" in capsys.readouterr().err


def test_scaling_the_moments_scales_a_tabled_demand(tmp_path):
    table = pl.DataFrame({"sku": "a", "quantity": [10, 20, 40], "probability": [0.3, 0.4, 0.3]})
    row = {"sku": "a", "price": 4, "unit_cost": 2}
    published = with_scenario(tmp_path, "scale = { demand_mean = 1.5, demand_std = 1.5 }", [row], demand_tables=table)
    assert published["scenarios"]["order_quantity"].item() == 30
    assert published["scenarios"]["expected_profit"].item() == pytest.approx(
        1.5 * published.policy("a")["expected_profit"]
    )


@pytest.mark.parametrize(
    "demand",
    [
        {"distribution": "triangular", "demand_min": 100, "demand_mode": 160, "demand_max": 300},
        {"distribution": "uniform", "demand_min": 100, "demand_max": 300},
    ],
)
def test_a_change_that_finds_only_blanks_is_a_warning(tmp_path, demand):
    published = with_scenario(tmp_path, "scale = { demand_mean = 1.5 }", [{"price": 4, "unit_cost": 2} | demand])
    assert published["scenarios"]["quantity_change"].item() == 0
    assert "demand_mean, which is blank on 1 SKU" in published.manifest["warnings"][0]


@pytest.mark.parametrize(
    ("change", "factor"),
    [
        ("scale = { demand_mean = 0.5 }", 0.5),
        ("set = { demand_std = 40 }", 1),
        ('set = { distribution = "triangular" }\nscale = { demand_mean = 2 }', 2),
    ],
)
def test_every_source_takes_the_mean_that_was_asked_for(tmp_path, change, factor):
    rows = [{"sku": sku, "price": 4, "unit_cost": 2} for sku in ("lumpy", "single", "forecast")]
    table = pl.DataFrame({"sku": ["lumpy", "lumpy", "single"], "quantity": [0, 40, 7], "probability": [0.75, 0.25, 1]})
    published = with_scenario(
        tmp_path, change, rows, demand_tables=table, forecasts=[{"sku": "forecast", "p10": 1, "p90": 60}]
    )
    means = published["scenarios"].select(pl.col("expected_sales") + pl.col("expected_lost_sales")).to_series()
    assert means.to_list() == pytest.approx((factor * published["policies"]["demand_mean"]).to_list())
    assert "demand_std" not in change or published["scenarios"]["distribution"][1] == "gamma"


def test_where_finds_a_family_that_was_chosen_by_spread(tmp_path):
    assert with_scenario(tmp_path, 'where = { distribution = "normal" }\nadd = { price = 1 }')["scenarios"].height == 2


def test_the_breaks_of_a_free_sku_take_its_new_cost(tmp_path):
    rows = [PLAIN | {"unit_cost": 0, "salvage": -1, "breaks": [(5, 0, None)]}]
    assert with_scenario(tmp_path, "set = { unit_cost = 6 }", rows)["scenarios"]["unit_cost_paid"].item() == 6
