import shutil
from types import SimpleNamespace

import polars as pl
import pytest

from newsvendor.wording import printable

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def opened():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("no chromium on PATH to open the report in")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)

        def open_report(run, width=1200):
            address = (run.root.path / "report.html").as_uri()
            page = browser.new_page(viewport={"width": width, "height": 800})
            seen = SimpleNamespace(page=page, complaints=[], requests=[])
            page.on("console", lambda message: seen.complaints.append(message.text))
            page.on("pageerror", lambda error: seen.complaints.append(str(error)))
            page.on("request", lambda request: request.url == address or seen.requests.append(request.url))
            page.goto(address)
            return seen

        yield open_report
        browser.close()


def figure(text):
    return float(text.replace(",", "").removesuffix("%"))


def evai_by_sku(run):
    return run.table("evai").group_by("sku", "location").agg(pl.col("evai").mean())["evai"]


def summed_by(table, column):
    return table.group_by(column).agg(pl.selectors.by_dtype(pl.Float64, pl.Boolean).sum()).sort(column)


def table_in(page, section):
    lines = page.locator(f"#{section} tbody tr").all()
    return [[cell.strip() for cell in line.locator("th, td").all_inner_texts()] for line in lines]


@pytest.mark.parametrize("name", ["kinds", "hostile", "backtest"])
def test_it_opens_on_a_phone_with_no_complaint_request_or_overflow(opened, request, name):
    seen = opened(request.getfixturevalue(name), width=360)
    assert (seen.complaints, seen.requests) == ([], [])
    assert seen.page.evaluate("document.documentElement.scrollWidth") <= 360
    hidden = "[...document.querySelectorAll('.table')].map(each => each.scrollWidth - each.clientWidth)"
    assert set(seen.page.evaluate(hidden)) == {0}


def test_the_charts_are_drawn_with_their_labels(opened, kinds):
    page = opened(kinds).page
    counts = {name: page.locator(f"#{name} svg").count() for name in ("order_errors", "budgets", "scenarios")}
    assert counts == {"order_errors": 1, "budgets": 2, "scenarios": 1}
    for chart in page.locator("svg").all():
        assert chart.bounding_box()["width"] > 300
        assert chart.get_attribute("aria-label")
        widths = chart.locator("g[id*=line2d] > path").evaluate_all("all => all.map(one => one.getBBox().width)")
        assert max(widths) > 100
        glyphs = chart.locator("g[id*=text] use").evaluate_all("all => all.map(one => one.getBBox().height)")
        assert sum(height > 0 for height in glyphs) > 20


def test_totals_equal_the_tables(opened, kinds):
    page, policies = opened(kinds).page, kinds.table("policies")
    sales, lost = policies["expected_sales"].sum(), policies["expected_lost_sales"].sum()
    expected = {
        "orders": (policies["order_quantity"] > 0).sum(),
        "solved": policies.height,
        "spend": round(policies["purchase_cost"].sum()),
        "profit": round(policies["expected_profit"].sum()),
        "fill-rate": round(100 * sales / (sales + lost), 1),
        "gain": round(policies["gain_over_current"].sum(), 2),
        "evai-total": round(evai_by_sku(kinds).sum(), 2),
    }
    assert {name: figure(page.inner_text(f"#{name}")) for name in expected} == expected


def test_the_sections_tables_equal_the_runs(opened, kinds):
    page = opened(kinds).page
    losses = summed_by(kinds.table("order_sensitivity"), "quantity_error")
    shown = table_in(page, "order_errors")
    assert [figure(line[1]) for line in shown] == pytest.approx(losses["profit_loss"].to_list(), abs=0.5)
    assert [figure(line[2]) for line in shown] == losses["amplifies"].to_list()

    alone = kinds.table("parameter_sensitivity").filter(std_error=0, underage_error=0, overage_error=0)
    mean = next(line for line in table_in(page, "estimates") if line[0] == "Mean demand")
    losses = summed_by(alone, "mean_error")["profit_loss"].to_list()
    assert [figure(cell) for cell in mean[2:4]] == pytest.approx(losses, abs=0.5)

    dearer = kinds.table("scenarios").filter(scenario="Dearer")
    sums = [dearer.height, dearer["quantity_change"].sum(), dearer["profit_change"].sum()]
    assert [figure(cell) for cell in table_in(page, "scenarios")[0][1:]] == pytest.approx(sums, abs=0.5)

    worth = evai_by_sku(kinds)
    largest = worth.sort(descending=True, nulls_last=True).head(10).to_list()
    assert [figure(line[2]) for line in table_in(page, "evai")] == pytest.approx(largest, abs=0.5)


def test_a_backtests_totals_equal_its_table(opened, backtest):
    page, ours = opened(backtest).page, backtest.table("backtest").filter(method="policy")
    assert figure(page.inner_text("#profit")) == pytest.approx(ours["realised_profit"].sum(), abs=0.5)
    assert figure(page.inner_text("#mismatch")) == pytest.approx(ours["mismatch_cost"].sum(), abs=0.5)
    assert len(table_in(page, "methods")) == 6
    assert "no history" in page.inner_text("#rejected")


def test_hostile_names_stay_text(opened, hostile, hostile_names):
    page = opened(hostile).page
    assert page.locator("img, u, r, #rejected i").count() == 0 and page.locator("script").count() == 1
    assert page.title().startswith("Order report")
    for section in ("order_list", "budgets"):
        text = page.inner_text(f"#{section}")
        assert [name for name in hostile_names if printable(name) not in text] == []
    assert "</svg><script>alert(1)</script> $\\frac{$ 漢字" in page.inner_text("#scenarios")
    assert "<i>rejected</i>" in page.inner_text("#rejected")
    assert "<u>unused</u>" in page.inner_text("#attention")


def test_the_order_list_is_searched_filtered_sorted_and_opened(opened, publish, tmp_path, hostile_names):
    names = ["Crème brûlée", *hostile_names, *(f"Loaf {number}" for number in range(30))]
    rows = [
        {"name": name, "supplier": hostile_names[place % 2], "demand_mean": 100 + place, "opening_stock": 7}
        for place, name in enumerate(names)
    ]
    run = publish(tmp_path, rows)
    seen, orders = opened(run), run.table("policies")["order_quantity"]
    page, shown = seen.page, seen.page.locator("#order_list tbody tr:visible")
    assert shown.count() == 25
    page.click("#more")
    assert shown.count() == len(names)

    page.get_by_role("button", name="Units").press("Enter")
    assert [figure(line[1]) for line in table_in(page, "order_list")] == orders.sort(descending=True).to_list()
    page.select_option("#controls select", label=hostile_names[1])
    assert shown.count() == len(names) // 2
    page.fill("#search", "<img")
    assert shown.count() == 1 and "<img src=x" in shown.inner_text()

    page.select_option("#controls select", "")
    page.fill("#search", "BRULEE creme")
    assert "Stock: 7 now" not in shown.inner_text()
    shown.locator("summary").press("Enter")
    assert "Stock: 7 now" in shown.inner_text() and "Expected demand is 100" in shown.inner_text()
    assert (seen.complaints, seen.requests) == ([], [])
