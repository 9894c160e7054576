"""What the commands that publish have in common."""

import json
import os
from argparse import Namespace
from collections.abc import Callable

from newsvendor.stages.attempt import require_kind
from newsvendor.stages.ingestion import open_skus
from newsvendor.stages.origin import Origin, opened_origin
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.place import place_at
from newsvendor.store.run_folder import Manifest
from newsvendor.summary import summary

_QUICK_TO_READ = 20 * 2**20


def check_first(options: Namespace, kind: str, also: Callable[[Origin], None] | None = None) -> None:
    """Finds the plain mistakes before Prefect is started, which takes a while."""
    if options.input.startswith("s3://"):
        place_at(options.input)
    else:
        with opened_origin(options.input, options.config, options.max_rejected) as origin:
            skus = origin.inputs.sources["skus"]
            if skus.format == "parquet" or skus.files[0].stat().st_size < _QUICK_TO_READ:
                open_skus(origin)
            if also:
                also(origin)
    require_kind(OutputFolder.at(options.out), kind)
    # Our own messages cover the terminal. Prefect's still go to its server.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")


def print_result(options: Namespace, manifest: Manifest) -> None:
    folder = f"{options.out.rstrip('/')}/runs/{manifest['run_id']}"
    print(json.dumps(manifest, indent=2) if options.json else summary(manifest, folder))
