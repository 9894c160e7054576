from argparse import Namespace

from newsvendor.cli.execution import check_first, print_result
from newsvendor.cli.progress import showing_progress
from newsvendor.processes import Processes
from newsvendor.runner import DirectRunner
from newsvendor.stages.origin import opened_origin
from newsvendor.stages.run import run_portfolio


def command(options: Namespace) -> int:
    Processes.allowed = True
    with showing_progress():
        if options.direct:
            with opened_origin(options.input, options.config, options.max_rejected) as origin:
                manifest = run_portfolio(origin, options.out, DirectRunner(origin.settings.run.workers)).manifest
        else:
            check_first(options, "run")
            from newsvendor.flows import run_flow
            from newsvendor.flows.launch import launched

            with launched(run_flow, options.dask) as flow:
                manifest = flow(options.input, options.out, options.config, options.max_rejected)
    print_result(options, manifest)
    return 0
