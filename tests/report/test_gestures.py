"""No slip of a pointer, a finger or a key changes an order. Clicks are at fixed places, as a person's are."""

import polars as pl
import pytest

from support.browser import centre, figure
from support.runs import NO_GRIDS

pytestmark = pytest.mark.slow

TULIPS, MILK = "Tulip bouquet, 0902 at Harbour", "Whole milk 1 l, 0109 at Harbour"
DESK, PHONE = 1280, 320
CUT = "all => all.filter(one => one.scrollWidth > one.clientWidth + 1 || one.scrollHeight > one.clientHeight + 2)"


def saved(report, folder):
    lines = pl.read_csv(report.save(folder), infer_schema=False)
    return {f"{sku} at {location}": float(quantity) for sku, location, quantity, *_ in lines.rows()}


def focused(report):
    return report.page.evaluate("document.activeElement.getAttribute('aria-label') ?? document.activeElement.innerText")


@pytest.mark.parametrize("width", [DESK, 800, PHONE])
@pytest.mark.parametrize("place", ["start", "end"])
def test_four_clicks_in_one_place_change_one_line(opened, example, tmp_path, width, place):
    report = opened(example, width=width)
    more = report.page.get_by_label(f"More of {TULIPS}")
    more.evaluate(f"button => button.scrollIntoView({{block: '{place}'}})")
    point = centre(more)
    for _ in range(4):
        report.page.mouse.click(*point)
        assert centre(more) == pytest.approx(point, abs=1) and report.is_uncovered(more)
    assert "over its budget of 2,500.00" in report.text("#lines .edited")
    assert saved(report, tmp_path) == {"0902 at Harbour": 69}


@pytest.mark.parametrize("width", [DESK, PHONE])
def test_a_line_stays_put_while_its_order_is_emptied_and_filled(opened, example, width):
    report = opened(example, width=width)
    report.choose("Northquay Fish", "Station")
    for field in report.page.locator("#lines input").all()[::-1]:
        field.click()
        point = centre(field)
        for typed in ("123456789", "0"):
            field.fill(typed)
            assert centre(field) == pytest.approx(point, abs=1)
    assert report.bill() == [0, 0, 0]


def test_undo_takes_back_a_whole_edit(opened, example, tmp_path):
    report = opened(example)
    keys, milk, tulips = report.page.keyboard, report.field(MILK), report.field(TULIPS)
    for field, typed in ((tulips, "50"), (milk, "300")):
        field.click()
        keys.type(typed)
        keys.press("Tab")
    for shortcut, expected in (
        ("z", "50 240"),
        ("z", "65 240"),
        ("z", "65 240"),
        ("y", "50 240"),
        ("Shift+z", "50 300"),
    ):
        keys.press(f"Control+{shortcut}")
        assert f"{tulips.input_value()} {milk.input_value()}" == expected
    assert focused(report) == f"Units of {MILK}"
    keys.type("12")
    keys.press("Control+z")
    assert milk.input_value() == "300"
    report.page.click("#undo")
    # In the search, the shortcut is the browser's own, which must not reach a quantity.
    report.page.focus("#search")
    for _ in range(6):
        keys.press("Control+z")
    assert saved(report, tmp_path) == {"0902 at Harbour": 50}


def test_escape_restores_a_field_before_it_closes_a_panel(opened, example):
    report = opened(example)
    keys = report.page.keyboard
    report.field(MILK).click()
    keys.type("300")
    keys.press("ArrowUp")
    keys.press("Escape")
    assert report.field(MILK).input_value() == "240" and report.page.is_hidden("#edits")

    report.details("0109 at Harbour")
    report.page.click("#details input")
    keys.type("6")
    keys.press("Escape")
    assert report.page.input_value("#details input") == "240" and report.page.is_visible("#details")
    keys.type("6")
    report.page.locator("#details").get_by_role("button", name="Undo").click()
    assert focused(report) == f"Units of {MILK}" and report.page.input_value("#details input") == "240"
    keys.press("Escape")
    assert report.page.is_hidden("#details") and focused(report) == "Whole milk 1 l"


@pytest.mark.parametrize("typed", ["", "1,25", "-6", "1.250,5", "12o"])
def test_what_is_no_number_is_said_and_stops_a_save(opened, example, typed):
    report = opened(example)
    report.field(TULIPS).fill("50")
    report.field(MILK).click()
    report.page.keyboard.press("Delete")
    report.page.keyboard.type(typed)
    report.page.keyboard.press("Enter")
    assert report.field(MILK).input_value() == typed and "The order is still 240." in report.text("#lines .breaks-rule")
    assert f"{MILK} needs a number" in report.text("#edits")
    report.page.click("#save")
    assert focused(report) == f"Units of {MILK}" and report.page.is_hidden("#saved")
    report.page.keyboard.press("Escape")
    assert report.field(MILK).input_value() == "240" and "needs a number" not in report.text("#edits")


def test_a_thousands_comma_is_read_only_where_it_can_mean_nothing_else(opened, publish, tmp_path):
    report = opened(publish(tmp_path, [{"sku": "tins"}, {"sku": "cheese", "pack_size": 0.125}], NO_GRIDS))
    for sku in ("tins", "cheese"):
        report.field(sku).click()
        report.page.keyboard.type("1,250")
        report.page.keyboard.press("Tab")
    assert report.field("tins").input_value() == "1250" and "cheese needs a number" in report.text("#edits")


def test_an_order_that_falls_under_its_minimum_says_so_everywhere(opened, example, tmp_path):
    report = opened(example)
    report.choose("Northquay Fish", "Station")
    limit = example.table("shared_limits").filter(group="Northquay Fish", per_value="Station").row(0, named=True)
    other_orders = report.details("Salmon")
    report.page.keyboard.press("Escape")
    report.page.get_by_label("Less of Salmon").first.click()
    short = limit["minimum"] - report.bill()[0]
    said = f"Northquay Fish at Station is {short:.2f} under its minimum of {limit['minimum']:.2f}"
    assert short > 0 and said in other_orders
    assert said in report.text("#lines .edited") and said in report.text("#edits")
    assert report.text("#save") == "Save changes under minimum"
    report.save(tmp_path)
    assert f"Saved, but {said}" in report.text("#edits")


def test_other_orders_name_a_capacity_a_budget_and_a_fee(opened, publish, tmp_path):
    rows = [{"sku": each, "supplier": each, "demand_std": 0} for each in ("van", "post")]
    limits = [
        {"group_by": "supplier", "group": "van", "measure": "units", "maximum": 150.0},
        {"group_by": "supplier", "group": "post", "measure": "units", "fee": 9.0, "free_from": 200.0},
    ]
    rows.append({"sku": "cash", "budget_group": "May"})
    budgets = [{"budget_group": "May", "limit": 3000.0}]
    report = opened(publish(tmp_path, rows, NO_GRIDS, shared_limits=limits, budgets=budgets))
    assert "van is 1 units over its maximum of 150 units" in report.details("van")
    assert "the order pays a fee of 9.00" in report.details("post")
    assert "May is 30.00 over its budget of 3,000.00" in report.details("cash")


def test_the_second_tap_of_a_double_one_changes_no_order_that_came_under_it(opened, example):
    report = opened(example, width=PHONE)
    page = report.page
    more = page.get_by_label(f"More of {TULIPS}")
    report.follow(page.locator("#lines a").first)
    close = centre(page.locator("#close"))
    page.click("#close")
    # The list is scrolled and widened so that + lies under Close.
    page.evaluate("shift => scrollBy(0, shift)", centre(more)[1] - close[1])
    more.evaluate("(button, x) => (button.style.transform = `translateX(${x}px)`)", close[0] - centre(more)[0])
    page.locator("thead").first.evaluate("head => (head.style.position = 'static')")
    page.evaluate("location.hash = 'line=0'")
    page.wait_for_selector("#close")
    assert centre(more) == pytest.approx(close, abs=1)
    page.mouse.dblclick(*close)
    assert page.is_hidden("#details") and page.is_hidden("#edits")
    page.wait_for_timeout(800)
    page.mouse.click(*close)
    assert report.field(TULIPS).input_value() == "66"


def test_on_a_phone_the_results_are_on_the_screen(opened, example):
    report = opened(example, width=PHONE, height=568)
    page, first = report.page, report.page.locator("#lines input").first
    page.locator("#search").evaluate("field => field.scrollIntoView({block: 'end'})")
    page.locator("#search").press_sequentially("milk")
    assert report.is_uncovered(first) and report.is_uncovered(page.locator("#search"))
    page.fill("#search", "")
    for top in ("0", "6000"):
        page.evaluate(f"scrollTo(0, {top})")
        page.click("[data-sort=units] button")
        assert report.is_uncovered(first)
    report.choose("Greenacre Farms", "Harbour")
    assert report.is_uncovered(first)
    report.tab("attention")
    report.follow(page.get_by_text("Show 17 lines"))
    assert report.is_uncovered(first) and report.text("#found").startswith("17 of")


@pytest.mark.parametrize("width", [DESK, 720, PHONE])
def test_no_note_is_cut_and_nothing_overprints(opened, example, width):
    report = opened(example, width=width)
    report.field(TULIPS).fill("12345.5")
    parts = report.page.locator("#lines :is(small, a, td), #order_list thead th, #edits button, #edit-notes")
    assert parts.evaluate_all(f"all => ({CUT})(all).map(one => one.innerText)") == []
    assert report.page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize("width", [DESK, PHONE])
def test_enter_goes_down_the_quantities_and_save_is_one_tab_away(opened, example, tmp_path, width):
    report = opened(example, width=width)
    page, keys = report.page, report.page.keyboard
    names = page.locator("#lines input").evaluate_all("all => all.map(one => one.getAttribute('aria-label'))")
    page.locator("#lines .quantity button").first.click()
    for name in names[1:]:
        keys.press("Enter")
        assert focused(report) == name and report.is_uncovered(page.locator(":focus"))
    for step in ("Enter", "Shift+Enter"):
        for _ in range(30):
            keys.press(step)
        assert report.is_uncovered(page.locator(":focus"))
    assert focused(report) == names[-1] and report.text("#edit-count") == "1 change"
    keys.press("Tab")
    assert page.locator("#save:focus").count() == 1
    page.reload()
    with page.expect_download():
        keys.press("Control+s")
    presses = next(count for count in range(1, 99) if keys.press("Tab") or page.locator("#save:focus").count())
    assert presses <= 25


def test_back_returns_to_the_same_place_and_link(opened, example):
    report = opened(example, width=PHONE)
    page = report.page
    report.tab("attention")
    link = page.get_by_text("Show 13 lines")
    link.scroll_into_view_if_needed()
    place = centre(link)
    link.press("Enter")
    assert page.evaluate("document.activeElement.id") == "found"

    line = page.locator("#lines a").nth(9)
    line.scroll_into_view_if_needed()
    name, address, line_place = line.inner_text(), line.get_attribute("href"), centre(line)
    for _ in range(2):
        report.follow(line)
        page.keyboard.press("Escape")
        assert (focused(report), centre(line)) == (name, line_place)
    report.follow(page.locator("[data-tab=weeks]"), scrolling=False)
    page.go_back()
    page.wait_for_selector("#lines")
    assert centre(page.locator(f'#lines a[href="{address}"]')) == pytest.approx(line_place, abs=1)
    page.go_back()
    link.wait_for()
    assert centre(link) == pytest.approx(place, abs=1) and focused(report) == "Show 13 lines"


def test_many_rejected_rows_come_last_and_can_be_hidden(opened, publish, tmp_path):
    rows = [{"sku": f"bad-{number}", "price": -1} for number in range(8)]
    rows += [{"sku": "10", "name": "Baker's yeast"}, {"sku": "110", "name": "Cook’s salt", "demand_mean": 900}]
    report = opened(publish(tmp_path, rows, NO_GRIDS))
    page = report.page
    assert report.names()[:3] == ["Cook’s salt", "Baker's yeast", "bad-0"]
    page.select_option("#line-status", label="Hide rejected")
    assert len(report.names()) == 2
    page.get_by_role("button", name="Units", exact=True).click()
    searches = {"10": ["Baker's yeast", "Cook’s salt"], "baker’s": ["Baker's yeast"], "cook's": ["Cook’s salt"]}
    for search, found in searches.items():
        page.fill("#search", search)
        assert report.names() == found
    assert figure(report.field("Cook’s salt, 110").input_value()) > 800


def test_a_press_that_slides_drops_no_quantity_into_another_line(opened, example):
    report = opened(example)
    milk, tulips, mouse = report.field(MILK), report.field(TULIPS), report.page.mouse
    milk.focus()
    mouse.move(*centre(milk))
    mouse.down()
    report.page.wait_for_timeout(300)  # Chromium starts a drag only after a pause.
    mouse.move(*centre(tulips), steps=8)
    mouse.up()
    assert (milk.input_value(), tulips.input_value()) == ("240", "65")


def test_typing_replaces_a_quantity_that_is_clicked_while_it_has_the_focus(opened, example, tmp_path):
    report = opened(example)
    milk = report.field(MILK)
    milk.focus()
    for typed in ("300", "120"):
        report.page.mouse.click(*centre(milk))
        report.page.keyboard.type(typed)
    assert saved(report, tmp_path) == {"0109 at Harbour": 120}


def test_escape_after_enter_closes_the_panel_and_keeps_the_edit(opened, example, tmp_path):
    report = opened(example)
    report.details("0109 at Harbour")
    report.page.click("#details input")
    report.page.keyboard.type("300")
    for key in ("Enter", "Escape"):
        report.page.keyboard.press(key)
    report.page.wait_for_url(lambda url: "line=" not in url)
    assert saved(report, tmp_path) == {"0109 at Harbour": 300}


def test_the_browsers_own_print_waits_for_a_number(opened, example):
    report = opened(example)
    report.field(MILK).fill("30o")
    assert report.printed() == f"{MILK} needs a number. Correct it, and print again."


def test_an_edit_on_another_runs_page_leaves_undo_working(opened, example):
    report = opened(example)
    report.field(MILK).fill("300")
    report.page.evaluate("dispatchEvent(new StorageEvent('storage', {key: 'newsvendor another'}))")
    report.page.keyboard.press("Control+z")
    assert report.field(MILK).input_value() == "240"
