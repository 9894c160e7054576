import sys
from argparse import Namespace

from newsvendor.errors import InputError
from newsvendor.report.case import case_of
from newsvendor.report.destination import destination
from newsvendor.report.explanation import explanation, rejection
from newsvendor.report.lookup import find
from newsvendor.store.output_folder import open_run
from newsvendor.wording import printable


def command(options: Namespace) -> int:
    picture = None if options.plot is None else destination(options.plot, ("png", "svg", "pdf"))
    found = find(open_run(options.folder), options.sku, options.location)
    if found.part is None:
        print(rejection(found))
        if picture:
            raise InputError("A rejected SKU has no profit curve to draw. Mend its row and run again.")
        return 0
    case = case_of(found)
    print(explanation(found, case))
    if picture:
        from newsvendor.report.profit_plot import draw_profit

        with picture.writing() as path:
            draw_profit(case, path, picture.kind)
        print(f"Drew the profit curve in {printable(options.plot)}.", file=sys.stderr)
    return 0
