"""A shop of three steady SKUs, which each order 50 on Monday for Wednesday, to try the order book's commands on."""

import shutil

import polars as pl

import newsvendor
from support.days import STEADY, days
from support.runs import NO_GRIDS, cli, write_input

KEEPS = STEADY | {"lead_periods": 2, "cover_periods": 5, "shelf_periods": 30, "holding_cost": 0.01, "supplier": "Acme"}
SKUS = [KEEPS, KEEPS | {"sku": "b"}, KEEPS | {"sku": "c", "supplier": "Bolt"}]
ACME, BOLT = "PO-260302-1", "PO-260302-2"


def dated(*lines):
    """Return a table from lines of a SKU, a day after Monday and a quantity."""
    rows = [(sku, days(day)[0], 1.0 * units) for sku, day, units in lines]
    return pl.DataFrame(rows, {"sku": pl.String, "date": pl.Date, "quantity": pl.Float64}, orient="row")


class Shop:
    def __init__(self, folder, capsys=None):
        self.folder, self.out, self.capsys = folder, folder / "out", capsys

    def copy(self, folder, capsys):
        shutil.copytree(self.out, folder / "out", symlinks=True)
        return Shop(folder, capsys)

    def night(self, day, skus=SKUS, stock=20, **tables):
        shutil.rmtree(self.folder / "in", ignore_errors=True)
        settings = f'[run]\nstart = {days(day)[0]}\n[history]\nperiod = "day"\n{NO_GRIDS}'
        rows = pl.DataFrame(skus).with_columns(opening_stock=pl.lit(stock, pl.Float64))
        return newsvendor.run(write_input(self.folder / "in", rows, settings, **tables), self.out)

    def says(self, command, *words, status=0):
        """Run a command on the output folder, and return all that it printed."""
        self.capsys.readouterr()
        found = cli(command, self.out, *words)
        printed = "".join(self.capsys.readouterr())
        assert found == status, printed
        return printed

    def file(self, text, encoding="utf-8"):
        (self.folder / "changes.csv").write_bytes(text.encode(encoding))
        return self.folder / "changes.csv"

    def exported(self):
        self.says("export", "--to", self.folder / "orders.csv")
        return (self.folder / "orders.csv").read_text()

    def book(self):
        """Return each line's SKU, whole quantity and day of March."""
        return newsvendor.open_run(self.out).order_book.select("sku", "quantity", pl.col("arrives_on").dt.day()).rows()
