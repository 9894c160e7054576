import contextlib
import io
import itertools
import shutil
from datetime import date, timedelta

import pytest

from newsvendor.store.output_folder import published_run
from support import runs
from support.browser import QUIET, Report
from support.rows import PLAIN

HOSTILE = [
    "=1+2",
    "</script><script>document.title='taken'</script>",
    "<img src=x onerror=alert(1)>",
    "<r><t>rich</t></r>",
    "@x",
    "+1",
    "-1x",
    "$\\frac{$ 漢字",
    "\x1b[31mred\nline",
    "{{ 7 * 7 }}",
]

TIMED = {"purchase_window": 60, "early_discount": 0.3, "holding_cost": 0.2, "min_fill_rate": 0.95}
SOURCED = {"demand_mean": None, "demand_std": None}
KINDS = {
    "plain": {"current_order": 180},
    "007": {},
    "free": {"distribution": "distribution_free"},
    "free-and-wide": {"distribution": "distribution_free", "demand_std": 400},
    "negative": {"distribution": "normal", "demand_std": 180},
    "counts": {"distribution": "negative_binomial", "demand_mean": 9, "demand_std": 2},
    "range": {"distribution": "uniform", "demand_min": 10, "demand_max": 90} | SOURCED,
    "cut": {"distribution": "truncated_normal", "demand_min": 150, "demand_max": 260},
    "certain": {"demand_std": 0},
    "no-demand": {"demand_mean": 0, "demand_std": 0},
    "loss": {"price": 20},
    "at-break": {"breaks": [(260, 22, None)]},
    "past-break": {"breaks": [(50, 22, None)]},
    "far-break": {"breaks": [(5000, 29, None)]},
    "minimum": {"min_order": 230},
    "minimum-too-high": {"min_order": 2000},
    "slack-rules": {"min_order": 10, "max_order": 900, "min_fill_rate": 0.5, "order_cost": 5},
    "maximum": {"max_order": 150},
    "refund": {"salvage": 30, "max_order": 500},
    "fill": {"min_fill_rate": 0.99},
    "unreachable": {"min_fill_rate": 0.99, "max_order": 150},
    "packs": {"pack_size": 48},
    "huge-pack": {"pack_size": 1000},
    "order-cost": {"order_cost": 9000},
    "stocked": {"opening_stock": 900},
    "mixed": {"opening_stock": 30, "opening_stock_std": 5, "yield_rate": 0.9}
    | {"balk_threshold": 40, "balk_sale_rate": 0.7},
    "ignored": {"balk_penalty": 3},
    "booked": {"reservation_curve": "saturating", "reservation_shape": 4, "pack_size": 0},
    "timed": TIMED,
    "timed-late": TIMED | {"early_discount": 0.1},
    "timed-minimum": TIMED | {"min_order": 400},
    "budgeted": {"budget_group": "tight"},
    "budgeted-booked": {"budget_group": "tight", "reservation_curve": "power"},
    "roomy": {"budget_group": "roomy"},
    "table": SOURCED,
    "forecast": SOURCED,
    "history": SOURCED,
    "history-gamma": SOURCED | {"distribution": "gamma"},
    "history-triangular": SOURCED | {"distribution": "triangular"},
    "history-timed": SOURCED | TIMED,
    "bad": {"price": -1},
}
SETTINGS = """
[[scenarios]]
name = "Dearer"
scale = { unit_cost = 1.1 }

[[scenarios]]
name = "Penalties"
where = { sku = ["plain", "packs", "table"] }
sweep = { shortage_penalty = [20, 0, 10] }

[[scenarios]]
name = "Refunds"
where = { sku = ["plain", "refund"] }
sweep = { salvage = [0, 10, 31] }
"""


def _quietly(*arguments):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
        assert runs.cli(*arguments) == 0, errors.getvalue()


def _publish(folder, rows, settings="", command="run", **tables):
    skus = [PLAIN | row for row in rows] if isinstance(rows, list) else rows
    given = runs.write_input(folder / "input", skus, settings, **tables)
    _quietly(command, given, "--out", folder / "out", "--direct")
    return published_run(str(folder / "out"))


def _history(skus):
    sold = [180, 220, 140, 260, 205, 190, 230, 170, 210, 240]
    return [
        {"sku": sku, "date": date(2026, 1, 4) + timedelta(weeks=week), "quantity": quantity}
        for sku, (week, quantity) in itertools.product(skus, enumerate(sold))
    ]


@pytest.fixture(scope="session")
def publish():
    """Runs rows, which are PLAIN unless they say otherwise, into `folder`/out."""
    return _publish


@pytest.fixture(scope="session")
def kinds(tmp_path_factory):
    """One SKU of every kind, in a second run after a few inputs changed."""
    folder = tmp_path_factory.mktemp("kinds")
    tables = {
        "budgets": {"budget_group": ["tight", "roomy"], "limit": [7000.0, 1e6]},
        "demand_tables": {"sku": ["table"] * 3, "quantity": [10, 20, 40], "probability": [0.2, 0.5, 0.3]},
        "forecasts": {"sku": ["forecast"] * 3, "quantity": [80, 100, 150], "probability": [0.1, 0.5, 0.9]},
        "history": _history([sku for sku in KINDS if sku.startswith("history")]),
    }
    rows = [{"sku": sku, "supplier": "Acme"} | row for sku, row in KINDS.items()]
    rows += [{"sku": "chain", "location": place} for place in ("north", "south", None)]
    rows += [{"sku": "chain", "location": "west", "price": -1}]
    _publish(folder, [rows[0] | {"unit_cost": 40}, {"sku": "dropped"}, *rows[2:6]])
    return _publish(folder, rows, SETTINGS, **tables)


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    _quietly("init", folder / "input")
    _quietly("run", folder / "input", "--out", folder / "out", "--direct")
    return published_run(str(folder / "out"))


@pytest.fixture(scope="session")
def backtest(tmp_path_factory):
    rows = [{"sku": "a"}, {"sku": "b"}, {"sku": "unsold"}]
    return _publish(tmp_path_factory.mktemp("backtest"), rows, command="backtest", history=_history("ab"))


@pytest.fixture(scope="session")
def hostile_names():
    return HOSTILE


@pytest.fixture(scope="session")
def hostile(tmp_path_factory):
    """Hostile text as keys, carried values and headers, budget groups, scenario names and rejected values."""
    rows = [
        {"sku": name, "location": name, "budget_group": name, "balk_penalty": 1} | {"=note()": name, "<b>margin": -1.5}
        for name in HOSTILE
    ]
    rows.append({"sku": "<i>rejected</i>", "distribution": "<script>alert(1)</script>"})
    settings = """
        [[scenarios]]
        name = '</svg><script>alert(1)</script> $\\frac{$ 漢字'
        sweep = { price = [40, 50, 60] }
    """
    budgets = {"budget_group": [*HOSTILE, "<u>unused</u>"], "limit": [4000.0] * (len(HOSTILE) + 1)}
    return _publish(tmp_path_factory.mktemp("hostile"), rows, settings, budgets=budgets)


@pytest.fixture(scope="module")
def browser():
    """Playwright keeps an event loop running, so it must stop before the tests of another module start."""
    # The headless shell has the same engine, and opens a profile in a third of the time, since it draws no window.
    chromium = next(filter(None, map(shutil.which, ("chromium-headless-shell", "chromium", "chromium-browser"))), None)
    if chromium is None:
        pytest.skip("no chromium on PATH to open the report in")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield launched
        launched.close()


@pytest.fixture
def opened(browser):
    """Opens a run's page in a fresh profile. The test fails if any page logs an error or makes a request."""
    profile, reports = browser.new_context(), []
    profile.set_default_timeout(15_000)

    def open_report(run, address="", width=1280, height=800):
        reports.append(Report(profile.new_page(), run, address, width, height))
        return reports[-1]

    yield open_report
    profile.close()
    assert [complaint for report in reports for complaint in report.complaints] == []


@pytest.fixture
def cli(capsys):
    """Gives the exit code, standard output and standard error."""

    def call(*arguments):
        capsys.readouterr()
        return runs.cli(*arguments), *capsys.readouterr()

    return call
