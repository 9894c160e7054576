"""`accept` records what was sent, once, and the book outlives whatever happens to the runs."""

import itertools
import json
import random
import shutil
from contextlib import suppress
from datetime import date

import openpyxl
import polars as pl
import pytest

import newsvendor
from newsvendor.store import storage_path
from support.faults import FAULTS, Killed
from support.runs import NO_GRIDS, Run, cli, write_input

ITEM = {"price": 5, "unit_cost": 2, "demand_mean": 20, "demand_std": 4, "lead_periods": 2, "shelf_periods": 9}
ITEM |= {"holding_cost": 0.02, "opening_stock": 40, "location": "01"}
ROWS = [
    ITEM | {"sku": sku, "supplier": supplier} for sku, supplier in (("007", "Birch"), ("=b", "Birch"), ("c", "Cole"))
]
SETTINGS = f'{NO_GRIDS}[history]\nperiod = "day"\n[run]\nworkers = 1\nkeep_runs = 2\n'
NUMBERS = ["PO-260302-1", "PO-260302-1", "PO-260302-2"]
MARKS = ["run_id", "latest", "accepted", "rolled_back"]


def night(out, day, rows=ROWS, into=None, **tables):
    source = write_input(out.parent / "in", rows, SETTINGS, **tables)
    return cli("run", source, "--out", into or out, "--direct", "--start", f"2026-03-{day:02}")


def book(out, *columns):
    lines = newsvendor.open_run(out).order_book.sort("acceptance", "sku")
    return lines.select(columns).rows() if len(columns) > 1 else lines[columns[0]].to_list()


def ordered(out):
    return Run(out)["policies"]["order_quantity"].to_list()


def edits(**quantities):
    return pl.DataFrame({"sku": list(quantities), "order_quantity": list(quantities.values())})


def exported(out, *options, source=None):
    assert cli("export", source or out, "--to", out.parent / "orders.csv", *options) == 0
    files = sorted(out.parent.glob("orders - *.csv")) if options else [out.parent / "orders.csv"]
    return pl.concat(pl.read_csv(file, schema_overrides={"sku": pl.String}) for file in files).drop_nulls(
        "order_quantity"
    )


@pytest.fixture(scope="module")
def first_night(tmp_path_factory):
    out = tmp_path_factory.mktemp("book") / "out"
    assert night(out, 2) == 0 and min(ordered(out)) > 0
    return out


@pytest.fixture
def out(first_night, tmp_path):
    return shutil.copytree(first_night, tmp_path / "out", symlinks=True)


def test_the_next_night_counts_each_line_once_as_if_it_were_an_open_order(out, capsys):
    assert cli("accept", out) == 0
    assert book(out, "quantity", "arrives_on", "status") == [(each, date(2026, 3, 4), "open") for each in ordered(out)]
    coming = newsvendor.open_run(out).order_book.select("sku", "location", "quantity", date="arrives_on")
    settings = {"history": {"period": "day"}, "run": {"start": "2026-03-03"}}
    given = newsvendor.solve(pl.DataFrame(ROWS), open_orders=coming, settings=settings)
    assert night(out, 3) == 0 and ordered(out) == given.policies["order_quantity"].to_list()

    alone = newsvendor.solve(pl.DataFrame(ROWS), settings=settings)
    assert alone.order_book.is_empty() and alone.runs.is_empty()
    assert alone.policies["order_quantity"].min() > max(ordered(out))

    assert night(out, 3, open_orders=coming) == 0 and ordered(out) == given.policies["order_quantity"].to_list()
    assert "open_orders outranks the order book" in capsys.readouterr().out


def test_nothing_is_ordered_or_accepted_twice_until_it_is_undone(out, capsys):
    suggested, index = ordered(out), out / "order_book" / "book.json"
    newsvendor.accept(out, edits(c=7))
    accepted = index.read_text()
    assert cli("accept", out) == 0 and "Left 3 SKUs alone" in capsys.readouterr().out
    with pytest.raises(newsvendor.InputError, match="already accepted with another quantity"):
        newsvendor.accept(out, edits(c=8))
    assert night(out, 2) == 0 and ordered(out) == [0, 0, 0]
    assert newsvendor.accept(out, edits(c=7)).order_book["quantity"].to_list() == [*suggested[:2], 7]
    assert index.read_text() == accepted

    with pytest.warns(UserWarning, match="adds to an order that was already accepted"):
        newsvendor.accept(out, edits(c=5))
    assert book(out, "order_number", "quantity")[2:] == [("PO-260302-2", 7), ("PO-260302-4", 5)]
    assert cli("accept", out, "--undo") == 0
    assert json.loads(index.read_text())["acceptances"] == json.loads(accepted)["acceptances"]
    assert cli("accept", out, "--undo") == 0 and book(out, "sku") == []
    assert cli("accept", out, "--undo") == 2 and "nothing to undo" in capsys.readouterr().err
    assert night(out, 2) == 0 and ordered(out) == suggested


def test_one_supplier_and_then_the_rest(out, capsys):
    for only in ("supplier=cole", "suplier=Cole", "supplier"):
        assert cli("accept", out, "--only", only) == 2
    edits(c=7).write_csv(file := out.parent / "edits.csv")
    assert cli("accept", out, "--only", "supplier=Birch", "--from", file) == 0 and book(out, "sku") == ["007", "=b"]
    assert "--only leaves out 1 edit" in capsys.readouterr().err
    assert cli("accept", out, "--from", file) == 0
    assert book(out, "order_number") == NUMBERS and book(out, "quantity") == [*ordered(out)[:2], 7]
    assert cli("accept", out, "--undo") == 0 and book(out, "sku") == ["007", "=b"]


@pytest.mark.parametrize("by", [(), ("--by", "supplier")])
@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_an_export_is_edited_and_accepted(out, kind, by):
    file = out.parent / f"sent.{kind}"
    assert cli("export", out, "--to", file, *by) == 0
    if kind == "csv":
        file = file.with_stem("sent - Birch") if by else file
        lines = pl.read_csv(file, infer_schema=False)
        lines[0, "order_quantity"], lines[1, "order_quantity"] = "0", "33"
        lines.write_csv(file)
    else:
        sheet = (workbook := openpyxl.load_workbook(file)).worksheets[0]
        column = [cell.value for cell in sheet[1]].index("order_quantity")
        sheet[2][column].value, sheet[3][column].value = 0, 33
        workbook.save(file)
    assert cli("accept", out, "--from", file) == 0
    sent = [0, 33, ordered(out)[2]]
    assert book(out, "quantity") == sent and book(out, "suggested_quantity") == ordered(out)
    assert book(out, "status") == ["not_ordered", "open", "open"] and book(out, "order_number") == NUMBERS
    for source in (out, out / "latest", Run(out).folder):
        lines = exported(out, source=source).select("order_number", "order_quantity", "purchase_cost")
        assert lines.rows() == [(number, each, 2 * each) for number, each in zip(NUMBERS, sent, strict=True)]


def test_an_export_is_read_back_whatever_the_conventions_of_the_input(tmp_path):
    out = tmp_path / "out"
    rows = [ITEM | {"sku": "a", "location": "+1", "pack_size": 1.125, "max_order": 1.125}]
    source = write_input(tmp_path / "in", rows, f'{SETTINGS}[input]\ndecimal = ","\ndelimiter = ";"')
    assert cli("run", source, "--out", out, "--direct") == 0 and exported(out)["order_quantity"].item() == 1.125
    (tmp_path / "own.csv").write_text("sku;order_quantity\na;2,250\n")
    for name, quantity in (("orders.csv", 1.125), ("own.csv", 2.25)):
        assert cli("accept", out, "--from", tmp_path / name) == 0 and book(out, "quantity") == [quantity]
        assert cli("accept", out, "--undo") == 0


def test_a_bad_file_is_refused_whole_and_by_line(out, capsys):
    file = out.parent / "edits.csv"
    file.write_text("sku,location,order_quantity\n007,01,5\n7,01,5\nc,01,-1\n=b,01,many\n=b,02,5\nc,01,\n")
    assert cli("accept", out, "--from", file) == 2
    shown = capsys.readouterr().err
    assert [row for row in range(1, 9) if f"edits.csv, row {row}:" in shown] == [3, 4, 5, 6, 7]
    for text, words in (("sku,order_quantity\nc,1\nc,2\n", "several lines"), ("sku\nc\n", "order_quantity")):
        file.write_text(text)
        assert cli("accept", out, "--from", file) == 2 and words in capsys.readouterr().err
    assert cli("accept", out, "--from", file.with_stem("missing")) == 2
    for quantity in (float("nan"), float("inf"), None):
        with pytest.raises(newsvendor.InputError, match="The edits were refused"):
            newsvendor.accept(out, edits(c=quantity))
    assert not (out / "order_book").exists()


def test_an_export_of_another_night_is_refused(out, capsys):
    exported(out), exported(out, "--by", "supplier")
    assert night(out, 3) == 0
    for name in ("orders.csv", "orders - Cole.csv"):
        assert cli("accept", out, "--from", out.parent / name) == 2 and "Export again" in capsys.readouterr().err


def test_a_second_run_for_the_day_never_reuses_a_number(out, capsys):
    assert cli("accept", out, "--only", "order_number=PO-260302-1") == 0
    assert night(out, 2, [*ROWS, ITEM | {"sku": "d", "supplier": "Acme"}]) == 0  # Acme takes Birch's rank.
    before = exported(out, "--by", "supplier").sort("sku").select("sku", "order_number").rows()
    assert cli("accept", out) == 0
    assert book(out, "sku", "order_number")[2:] == before and len(set(book(out, "order_number"))) == 3
    assert exported(out, "--by", "supplier").sort("sku").select("sku", "order_number").rows() == before

    assert cli("rollback", out) == 0 and exported(out)["order_number"][0] == "PO-260302-1"
    assert "1 SKU in this list already had an order accepted" in capsys.readouterr().err
    assert cli("accept", out) == 0 and book(out, "sku") == ["007", "=b", "c", "d"]


def test_a_users_own_order_number_keeps_its_name(tmp_path):
    out = tmp_path / "out"
    assert night(out, 2, [row | {"order_number": "ours"} for row in ROWS]) == 0
    for lines in (exported(out), exported(out, "--by", "order_number")):
        assert lines["order_number"].to_list() == ["ours"] * 3 and lines["book_order_number"].to_list() == NUMBERS
    assert cli("accept", out, "--from", tmp_path / "orders.csv", "--only", "order_number=ours") == 0
    assert book(out, "order_number") == NUMBERS


def test_it_outlives_its_run_and_a_rollback_and_the_runs_are_marked(out, capsys):
    def marks():
        capsys.readouterr()
        assert cli("runs", out, "--json") == 0
        listed = pl.DataFrame([{name: run[name] for name in MARKS} for run in json.loads(capsys.readouterr().out)])
        stored = pl.read_parquet(out / "runs.parquet")
        assert stored.equals(newsvendor.open_run(out).runs) and stored.select(MARKS).equals(listed.reverse())
        return [(day.day, *flags) for day, *flags in stored.select("planned_from", *MARKS[1:]).rows()]

    first = Run(out).folder
    assert cli("accept", out) == 0 and marks() == [(2, True, True, False)]
    lines = book(out, "order_number", "sku", "quantity")
    assert night(out, 3) == night(out, 5) == 0 and not first.exists()
    assert book(out, "order_number", "sku", "quantity") == lines and set(book(out, "status")) == {"received"}
    assert cli("accept", out) == 0
    lines = book(out, "order_number", "sku", "quantity")
    assert cli("rollback", out) == 0 and book(out, "order_number", "sku", "quantity") == lines
    assert marks() == [(3, True, False, False), (5, False, True, True)]
    assert cli("runs", out) == 0 and "accepted, rolled back" in capsys.readouterr().out
    assert cli("accept", out, "--undo") == 0 and marks()[1] == (5, False, False, True)


def test_a_blocked_run_leaves_the_book_and_is_named_first(out, capsys):
    assert cli("accept", out, "--only", "sku=c") == 0
    assert night(out, 3, [ITEM | {"sku": f"bad-{index}", "price": -1} for index in range(20)]) == 3
    assert book(out, "sku") == ["c"]
    for words in (("export", out, "--to", out.parent / "orders.csv"), ("accept", out)):
        capsys.readouterr()
        assert cli(*words) == 0 and capsys.readouterr().err.startswith("Warning: A later run")
    with pytest.warns(UserWarning, match="was blocked") as caught:
        assert newsvendor.accept(out).order_book.height == 3
    assert caught[0].filename == __file__
    assert night(out, 3) == cli("accept", out) == 0 and "blocked" not in capsys.readouterr().err


def test_validate_sees_the_book_and_writes_nothing(out, capsys):
    assert cli("accept", out) == 0
    files, source = sorted(out.rglob("*")), out.parent / "in"
    write_input(source, ROWS, SETTINGS, goods_received=[{"sku": "c", "date": date(2026, 3, 4), "quantity": 20}])
    for options in ((), ("--out", out)):
        assert cli("validate", source, "--start", "2026-03-05", *options) == 0
        assert ("overdue_open_order" in capsys.readouterr().out) == bool(options)
    assert sorted(out.rglob("*")) == files


@pytest.mark.parametrize("damage", ["{", '{"book_version": 99, "acceptances": []}', None])
def test_a_book_that_cannot_be_read_stops_the_run(out, capsys, damage):
    assert cli("accept", out) == 0
    if damage:
        (out / "order_book" / "book.json").write_text(damage)
    else:
        (out / "order_book" / "book.json").unlink()
    assert night(out, 3) == 2 and "order_book" in capsys.readouterr().err
    assert cli("accept", out) == 2 and len(list(out.glob("order_book/*/*.parquet"))) == 2


def test_a_failure_at_any_write_leaves_the_book_as_it_was_or_whole(store, tmp_path):
    (out, fault), seeded = store, random.Random(23)
    assert night(tmp_path / "out", 2, ROWS[:1], into=out) == 0

    def attempt(is_undo, step=None, kind=None):
        """Return whether the command took effect. It must say so truly, unless it is killed."""
        code = None
        fault.arm(step, kind)
        with suppress(Killed):
            code = cli("accept", out, *["--undo"] * is_undo)
        writes = sorted({*range(next(fault.steps))} - fault.reads)
        assert fault.struck == (step is not None)
        fault.arm(None, None)
        skus = book(out, "sku")
        assert skus in ([], ["007"])
        is_done = bool(skus) != is_undo
        assert code is None or (code == 0) == is_done, (step, kind)
        return is_done, writes

    root, saved = storage_path(out) / "order_book", {}
    for is_undo in (False, True):
        outcomes = set()
        for step, kind in zip(attempt(is_undo)[1], itertools.cycle(seeded.sample(FAULTS, 3))):
            root.remove()
            for name, content in saved.items():
                (root / name).write(content)
            is_done = attempt(is_undo, step, kind)[0]
            outcomes.add(is_done)
            assert is_done or attempt(is_undo)[0], (step, kind)
        assert outcomes == {False, True}
        if not is_undo:
            files = [f"{kind}/{name}" for kind in ("lines", "promises") for name in (root / kind).names()]
            saved = {name: (root / name).read() for name in ("book.json", *files)}


def test_in_a_bucket(endpoint, tmp_path):
    out = f"s3://shop/{tmp_path.name}"
    assert night(tmp_path / "out", 2, into=out) == 0
    newsvendor.accept(out, edits(c=7))
    assert exported(tmp_path / "out", source=f"{out}/runs/{book(out, 'run_id')[0]}")["order_quantity"][2] == 7
    assert night(tmp_path / "out", 2, into=out) == 0 and newsvendor.open_run(out).policies["order_quantity"].sum() == 0
    assert (storage_path(out) / "runs.parquet").read_frame()["accepted"].to_list() == [True, False]


@pytest.mark.slow
def test_a_run_that_counted_on_an_undone_order_is_not_accepted(out, capsys):
    assert cli("accept", out) == night(out, 2) == cli("accept", out, "--undo") == 0
    assert cli("accept", out) == 2 and "Run again" in capsys.readouterr().err
    assert night(out, 2) == cli("accept", out) == 0 and len(book(out, "quantity")) == len(ROWS)


def test_an_unknown_column_for_purchase_orders_is_refused_before_the_run(tmp_path, capsys):
    assert cli("validate", write_input(tmp_path, ROWS, '[orders]\nby = ["suplier"]')) == 2
    assert "'supplier'" in capsys.readouterr().err
