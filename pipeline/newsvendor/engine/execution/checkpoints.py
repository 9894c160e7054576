"""A finished partition leaves a checkpoint, so that a run that starts again after a crash needn't repeat it."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypedDict

import polars as pl

from newsvendor.common.runner import log
from newsvendor.common.wording import count_of
from newsvendor.engine.execution.tally import Tally
from newsvendor.outputs.report.report_data import ReportData
from newsvendor.planning.risk.exposure import Exposure
from newsvendor.store import parts
from newsvendor.store.publishing import Staging


class Checkpoint(TypedDict):
    written: parts.Written
    tally: Tally
    report_data: ReportData


def write_parts(staging: Staging, number: int, tables: Mapping[str, pl.DataFrame]) -> parts.Written:
    """Write one part of each table. A lazy table is computed while the one before it goes to the disk."""
    with ThreadPoolExecutor(1) as writer:
        writings: list[Future[parts.Written]] = []
        for name, frame in tables.items():
            for finished in filter(Future.done, writings):
                finished.result()  # A full disk stops the work at once.
            writings.append(writer.submit(parts.write_part, staging.run, staging.run_id, name, number, frame))
        return parts.combined(*(writing.result() for writing in writings))


def write_checkpoint(
    staging: Staging, partition: int, written: parts.Written, tally: Tally, report_data: ReportData
) -> Checkpoint:
    checkpoint = Checkpoint(written=written, tally=tally, report_data=report_data)
    (staging.checkpoints / f"{partition}.json").write_json(checkpoint)
    return checkpoint


def read_checkpoints(staging: Staging) -> dict[int, Checkpoint]:
    """Return the checkpoints that an interrupted run left, by partition, if their parts are all intact."""
    checkpoints: dict[int, Checkpoint] = {}
    for file in staging.checkpoints.names():
        if file.removesuffix(".json").isdigit():
            checkpoint = (staging.checkpoints / file).read_json()
            if parts.is_intact(staging.run, checkpoint["written"]):
                checkpoints[int(file.removesuffix(".json"))] = checkpoint
    if checkpoints:
        log.info("Reusing %s that an interrupted run finished.", count_of(len(checkpoints), "partition"))
    return checkpoints


def write_exposure(staging: Staging, partition: int, exposure: Exposure | None) -> None:
    """Keep a partition's share of the portfolio's risk beside its checkpoint, which is written after it."""
    if exposure:
        (staging.checkpoints / f"{partition}.parquet").write_frame(exposure.to_frame())


def read_exposures(staging: Staging, partitions: int) -> Iterator[Exposure]:
    """Yield the exposure of each partition that solved a row."""
    written = set(staging.checkpoints.names())
    for name in filter(written.__contains__, (f"{partition}.parquet" for partition in range(partitions))):
        yield Exposure.from_frame((staging.checkpoints / name).read_frame())
