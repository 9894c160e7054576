import pytest

from newsvendor import InputError
from newsvendor.inputs.settings.file import load_settings
from newsvendor.schemas.inputs import HISTORY, PRICE_BREAKS, SKUS

SCENARIO = '[[scenarios]]\nname = "a"\n'


def loaded(folder, text, encoding="utf-8"):
    (folder / "newsvendor.toml").write_text(text, encoding=encoding)
    return load_settings(folder / "newsvendor.toml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[run]\nkeep_run = 3", "run.keep_run is not a setting. Did you mean 'keep_runs'?"),
        ("[evaii]", "Did you mean 'evai'?"),
        ("[run]\nmax_rejected = 5", "run.max_rejected is 5. It should be less than or equal to 1."),
        ("[run]\nmax_rejected = nan", "finite"),
        ('[evai]\nenabled = "no"', "valid boolean"),
        ('[evai]\nreferences = ["poisson"]', "Use any of normal, lognormal"),
        ("[run", "not valid TOML"),
        ('[columns]\nItem = "skew"', "'skew' is not a column"),
        ('[defaults]\nsalvage = "0"', "salvage takes a number"),
        ("[defaults.histroy]\nquantity = 0", "Did you mean 'history'?"),
        ('[input]\nencoding = "latin-99"', "not an encoding"),
        (SCENARIO, "changes nothing"),
        (SCENARIO + "scale = { unitcost = 2 }", "Did you mean 'unit_cost'?"),
        (SCENARIO + "scale = { distribution = 2 }", "'distribution' is not a column that can be used here"),
        ((SCENARIO + "add = { price = 1 }\n") * 2, "two scenarios are named 'a'"),
        (
            SCENARIO + f"sweep = {{ price = {list(range(900))}, salvage = {list(range(900))} }}",
            "810,000, past the limit",
        ),
        (f"[sensitivity]\norder_errors = {[0.1] * 201}", "201 values, past the limit of 200"),
        ('period = "day"', "Move it under [history]."),
        ('[history]\ndecimal = ","', "Move it under [input]."),
        ('[columns]\nItem = "sku"\nperiod = "day"', "period is under [columns]. Move it under [history]."),
        ("[defaults.history]\nnegate = true", "Move it under [history]."),
        (SCENARIO + "add = { price = 1 }\nworkers = 2", "Move it under [run]."),
        ("salvage = 0", "move it under [defaults]."),
        ('[run]\nperod = "day"', "Did you mean 'period'? That goes under [history]."),
        ('[history]\nPeriod = "day"', "Did you mean 'period'?"),
        ('[history]\nperiod = "Fortnight"', "'Fortnight'. It should be 'day', 'week' or 'month'"),
        ('[history]\ntimezone = "Paris"', '"Europe/Paris"'),
        ('[history]\ntimezone = "EST"', "not the name of a time zone"),
        ("#" * 2**21, "past the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_names_the_setting(tmp_path, text, words):
    with pytest.raises(InputError) as caught:
        loaded(tmp_path, text)
    assert words in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_as_notepad_saves_them(tmp_path, encoding):
    assert loaded(tmp_path, '[columns]\n"Größe" = "pack_size"', encoding).headers_for(SKUS) == {"Größe": "pack_size"}


def test_a_plain_default_never_fills_a_price_breaks_salvage(tmp_path):
    settings = loaded(tmp_path, "[defaults]\nsalvage = 1\nsold_out = true\n[defaults.price_breaks]\nunit_cost = 2")
    assert [settings.defaults_for(table) for table in (SKUS, PRICE_BREAKS, HISTORY)] == [
        {"salvage": 1},
        {"unit_cost": 2},
        {"sold_out": True},
    ]


def test_words_in_any_case(tmp_path):
    settings = loaded(
        tmp_path,
        """
        input = { date_order = "Month First" }
        evai = { references = ["Normal", "Student T"] }
        history = { period = "Daily", missing = "SKIP", timezone = "america/new york", fill_down = "Order Date" }
        columns = { Item = "SKU", period = "Date", History = { Qty = "Quantity" } }
        defaults = { "Unit Cost" = 2, distribution = "LogNormal" }
        """,
    )
    history = settings.history
    assert (history.period, history.missing, history.timezone) == ("day", "skip", "America/New_York")
    assert (history.fill_down, settings.input.date_order) == (["Order Date"], "month_first")
    assert settings.evai.references == ["normal", "student_t"]
    assert settings.headers_for(HISTORY) == {"Item": "sku", "period": "date", "Qty": "quantity"}
    assert settings.defaults_for(SKUS) == {"unit_cost": 2, "distribution": "lognormal"}
