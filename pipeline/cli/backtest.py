from argparse import Namespace

from newsvendor.cli.execution import check_first, print_result
from newsvendor.cli.progress import showing_progress
from newsvendor.runner import DirectRunner
from newsvendor.stages.backtest import backtest_portfolio, require_history
from newsvendor.stages.origin import opened_origin


def command(options: Namespace) -> int:
    with showing_progress():
        if options.direct:
            with opened_origin(options.input, options.config, options.max_rejected) as origin:
                runner = DirectRunner(origin.settings.run.workers)
                manifest = backtest_portfolio(origin, options.out, options.periods, runner).manifest
        else:
            check_first(options, "backtest", lambda origin: require_history(origin, options.periods))
            from newsvendor.flows import backtest_flow
            from newsvendor.flows.launch import launched

            with launched(backtest_flow, options.dask) as flow:
                manifest = flow(options.input, options.out, options.config, options.max_rejected, options.periods)
    print_result(options, manifest)
    return 0
