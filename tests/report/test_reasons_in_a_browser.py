"""The page says why each order is what it is, what needs attention, and what a scenario changes, in plain words."""

import re

import pytest
from scipy import stats

from newsvendor.outputs.report.attention import has_remedy
from newsvendor.schemas.warnings import ADVICE
from newsvendor.store.output_folder import published_run
from support import runs
from support.days import STEADY, days
from support.runs import NO_GRIDS

pytestmark = pytest.mark.slow

# The text outside `code`, which holds what the user must type.
PROSE = """node => {
  const typed = [...node.querySelectorAll("code")];
  for (const each of typed) each.hidden = true;
  const text = node.innerText;
  for (const each of typed) each.hidden = false;
  return text;
}"""
RAW = re.compile(r"\w+_\w+|\d\.\d{5,}|\de[-+]\d|\b(?:NaN|nan|undefined|null|None|inf|Infinity|optimum)\b|[{}`]")


def example(folder, *options):
    assert runs.cli("init", folder / "in", *options) == 0
    assert runs.cli("run", folder / "in", "--out", folder / "out", "--direct") == 0
    return published_run(str(folder / "out"))


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    return example(tmp_path_factory.mktemp("shop"))


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    return example(tmp_path_factory.mktemp("season"), "--season")


@pytest.fixture(scope="module")
def troubled(publish, tmp_path_factory):
    """A run with a failed check, rejections, a budget over its limit, and notices with and without a remedy."""
    rows = [
        {"sku": "returns", "demand_mean": -13 / 53},
        {"sku": "free", "price": 0, "unit_cost": 0, "salvage": 0},
        {"sku": "forced", "fixed_order": 100, "budget_group": "small"},
        {"sku": "unlimited", "budget_group": "other"},
        {"sku": "loose", "demand_mean": None, "demand_std": None},
    ]
    history = {"sku": ["loose"] * 10, "date": days(*range(0, 70, 7)), "quantity": [20.5, 31.25] * 5}
    settings = f"[run]\nstart = {days(200)[0]}\n[checks]\nblock = false\n"
    tables = {"budgets": {"budget_group": ["small"], "limit": [10.0]}, "history": history}
    return publish(
        tmp_path_factory.mktemp("troubled"), [{"department": "30"} | row for row in rows], settings, **tables
    )


def test_a_line_says_what_became_of_its_stock_and_what_shelf_life_did(opened, publish, tmp_path, cli):
    # Ten of the 14 sell on Monday and the rest expire. The order arrives on Tuesday, and lasts a day.
    bread = STEADY | {"opening_stock": 14, "lead_periods": 1, "shelf_periods": 1, "holding_cost": 0.001}
    rows = [bread, bread | {"sku": "b", "demand_std": 6, "distribution": "gamma", "opening_stock": 0, "price": 2}]
    settings = f'{NO_GRIDS}[run]\nstart = {days(0)[0]}\n[history]\nperiod = "day"'
    run = publish(tmp_path, [row | {"salvage": 0} for row in rows], settings)
    report = opened(run)
    steady = report.details("a")
    assert "No stock is left at delivery: by then about 10 will have sold and 4 will have expired." in steady
    assert "Stock at delivery none Units of other stock that will expire 4" in steady and "Selling price 4.00" in steady
    assert "Before the delivery, about 10 will sell and 4 expire." in cli("explain", run.root, "a")[1]

    demand, panel = stats.gamma((10 / 6) ** 2, scale=3.6), report.details("b")
    before, after = map(
        float, re.search(r"Set by shelf life. Shelf life cut the order from (\S+) to (\S+)\. ", panel).groups()
    )
    assert before > demand.ppf(0.99) and after == pytest.approx(demand.median(), abs=0.3)
    low, high = re.search(r"Likely range, 8 times in 10 (\S+) to (\S+)", panel).groups()
    assert [float(low), float(high)] == pytest.approx(demand.ppf([0.1, 0.9]), abs=0.4)
    order = run.table("policies")["order_quantity"][1]
    expiring = float(re.search(r"Units of this order that will expire (\S+)", panel)[1])
    assert expiring == pytest.approx(demand.expect(lambda sold: order - sold, ub=order), abs=0.1)
    explained = cli("explain", run.root, "b")[1]
    assert "Decided by: shelf life\n" in explained and f"the order is for is {low} to {high}." in explained


def test_an_order_of_nothing_names_its_cause_as_explain_does(opened, publish, tmp_path, cli):
    causes = {
        "erratic demand": {"demand_mean": 32, "demand_std": 138, "distribution": "gamma"},
        "low demand": {"demand_mean": 0.3, "demand_std": 0.3, "distribution": "gamma"},
        "a thin margin": {"demand_mean": 2, "demand_std": 1.9, "distribution": "gamma", "price": 31},
        "a lack of margin": {"price": 20},
        "a lack of demand": {"demand_mean": 0, "demand_std": 0},
        "packs of 1,000": {"pack_size": 1000},
    }
    run = publish(tmp_path, list(causes.values()), NO_GRIDS)
    report = opened(run)
    for row, cause in enumerate(causes):
        assert f"Why we suggest 0 Set by {cause}." in report.details(f"row-{row}")
        assert f"Decided by: {cause}\n" in cli("explain", run.root, f"row-{row}")[1]


@pytest.mark.parametrize("name", ["shop", "season", "troubled", "kinds"])
def test_every_entry_has_an_action_and_a_link_and_is_counted(opened, request, name):
    report = opened(request.getfixturevalue(name), "#view=attention")
    cards = report.page.locator("#attention-view .card").all()
    assert report.text("#attention-count") == str(len(cards))
    for card in cards:
        text = ". ".join(card.locator("p").all_inner_texts())
        assert has_remedy(text), text
        assert card.locator("a[href]").count(), text
        assert card.locator("a[href*='line=']").count() or "About the run as a whole" in text, text


def test_every_warning_gives_a_remedy():
    assert [code for code, advice in ADVICE.items() if not has_remedy(advice)] == []


def test_later_purchases_are_named_and_a_remark_is_shown_but_not_counted(opened, season):
    report, later = opened(season, "#view=attention"), season.table("later_purchases").sort("purchase_cost")[::-1]
    assert report.text("#attention-count") == "1" and "is understated" in report.text("#about-run")
    assert report.texts(".named li") == [
        f"Straight jeans, {sku} {day:%a %Y-%m-%d} {cost:,.2f}"
        for sku, day, cost in later["sku", "ordered_on", "purchase_cost"].rows()
    ]
    report.follow(report.page.get_by_text("Show the lines to buy later"))
    assert report.names() == ["Straight jeans"] * 3


def test_troubles_lead_to_their_lines(opened, troubled):
    report = opened(troubled)
    assert "Failed check: history age" in report.text("#failed-checks")
    report.tab("attention")
    cards = dict(zip(report.texts("#attention-view h3"), report.texts("#attention-view .card"), strict=True))
    assert "Failed check: history age" in cards and not report.page.is_visible("#failed-checks")
    assert re.search(r"amount\. loose [\d.]+$", cards["Fractional sales"])
    assert "forced" in cards["Orders that break a limit"]
    assert "Give it one in budgets" in cards["Budgets and limits"]
    rejected = cards["Rejected rows, by cause"]
    assert "mean demand is negative" in rejected and "is -0.245. " in rejected and "loses no money" in rejected
    report.tab("analyses")
    assert sorted(report.texts("#evai a")) == ["forced", "loose", "unlimited"]


def test_scenarios_say_what_they_change(opened, shop, season):
    report = opened(shop, "#view=analyses")
    assert "Unit cost is 8% higher, for SKUs whose supplier is Brookfield Dairy." in report.text("#scenarios")
    assert "Salvage value goes from 0 to 2, for SKUs whose name is Easter egg." in report.text("#scenarios")
    assert {"Sensitivity to a wrong order", "Sensitivity to a wrong estimate"} <= set(report.texts("h2"))
    lower = "Mean demand is 30% lower, spread of demand is 30% lower, for every SKU."
    assert lower in opened(season, "#view=analyses").text("#scenarios")


@pytest.mark.parametrize("name", ["shop", "season", "troubled", "kinds"])
def test_no_view_or_panel_shows_a_raw_word_or_figure(opened, request, name):
    run = request.getfixturevalue(name)
    report = opened(run)
    page, texts = report.page, []
    for tab in page.locator("[data-tab]").evaluate_all("all => all.map(one => one.dataset.tab)")[::-1]:
        report.tab(tab)
        texts.append(page.locator("main").evaluate(PROSE))
    every_panel = f"""count => Array.from({{ length: count }}, (_, line) => {{
      history.replaceState(null, "", `#line=${{line}}`);
      dispatchEvent(new Event("hashchange"));
      return ({PROSE})(document.getElementById("details"));
    }})"""
    panels = page.evaluate(every_panel, run.manifest["rows_in"])
    assert len(set(panels)) == run.manifest["rows_in"]
    assert {line for text in (*texts, *panels) for line in text.splitlines() if RAW.search(line)} == set()


@pytest.mark.parametrize("name", ["shop", "season", "kinds"])
def test_no_table_is_cut_off_on_a_small_phone(opened, request, name):
    report = opened(request.getfixturevalue(name), width=320)
    for tab in report.page.locator("[data-tab]").evaluate_all("all => all.map(one => one.dataset.tab)")[1:]:
        report.tab(tab)
        cut = "all => all.filter(one => one.scrollWidth > one.clientWidth).map(one => one.innerText)"
        assert report.page.locator(f"[data-view={tab}] :is(.table, .card, .stacks td)").evaluate_all(cut) == []


def test_a_finding_names_its_line_in_the_list_and_in_its_panel(opened, publish, tmp_path):
    tea = STEADY | {"sku": "tea", "salvage": 0, "shelf_periods": 700, "holding_cost": 0.01}
    rows = [tea | {"location": "Harbour", "opening_stock": 0}, tea | {"location": "Station", "opening_stock": 2000}]
    run = publish(tmp_path, rows, f'{NO_GRIDS}[history]\nperiod = "day"')
    finding = run.table("stock_findings").filter(finding="excess_elsewhere").row(0, named=True)
    report = opened(run, "#view=attention")
    card = report.page.locator(".card", has_text="Excess elsewhere")
    assert "Move that stock instead." in card.inner_text() and f"{finding['money']:,.2f}" in card.inner_text()
    report.follow(card.get_by_role("link", name="tea at Harbour"))
    assert finding["detail"].lower() in report.text("#details").lower()
