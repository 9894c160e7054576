"""The flows on `prefect server start`, and on a Dask cluster."""

import copyreg
import errno
import json
import os
import re
import shutil
import signal
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import polars as pl
import pytest
from filelock import FileLock, Timeout
from prefect import flow, runtime, task
from prefect.context import serialize_context
from prefect.settings import PREFECT_API_URL, temporary_settings

from newsvendor import open_run
from newsvendor.data.generator import normal_skus
from newsvendor.engine.execution.runners import DirectRunner
from newsvendor.engine.stages import sequence
from newsvendor.errors import InputError, RunError
from newsvendor.flows import accepting, run_flow
from newsvendor.flows.accepting import NotAcceptedError
from newsvendor.flows.server import finish_recording
from newsvendor.store import storage_path
from newsvendor.store.paths import LocalPath
from support.forking import NEWSVENDOR
from support.holding import TWO_WORKERS, held_while_solving, skus_for_workers
from support.rows import PLAIN
from support.runs import COMMAND, NO_GRIDS, Run, assert_same_tables, cli, run, write_input
from support.services import NO_BLOCKS, TOOLS, ask, download, free_port, listens, started, upload, wait_for
from support.sources import FLOWERS
from support.steady_shop import SKUS, Shop

HISTORY = pl.DataFrame({"sku": "row-0", "date": ["2025-01-06", "2025-01-13", "2025-01-20"], "quantity": [4, 6, 5]})


@pytest.fixture(scope="module")
def server(forks, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("server"), free_port()
    command = ("-m", "prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui")
    with forks.started(*command, log=folder / "log", PREFECT_HOME=str(folder), **NO_BLOCKS) as process:
        wait_for(lambda: listens(port))
        yield f"http://127.0.0.1:{port}/api", process
        finish_recording()  # This process would else go on sending its logs, at its exit.


@pytest.fixture(scope="module", autouse=True)
def _errors_pickle_as_before():
    """Importing Dask changes how every error is pickled, which the tests that follow in this process must not see."""
    yield
    for kind in [kind for kind in copyreg.dispatch_table if issubclass(kind, BaseException)]:
        del copyreg.dispatch_table[kind]


@pytest.fixture
def api(server):
    return server[0]


@pytest.fixture
def newsvendor(forks, api):
    """Runs the command, and gives its exit status and all that it printed."""
    return lambda *words, **environment: forks.run(*NEWSVENDOR, *words, **{"PREFECT_API_URL": api} | environment)


def last_flow_run(api):
    flow_run = ask(api, "flow_runs", sort="START_TIME_DESC", limit=1)[0]
    of_it = {"flow_runs": {"id": {"any_": [flow_run["id"]]}}}
    return flow_run, of_it, ask(api, "artifacts", artifacts={"type": {"any_": ["markdown"]}}, **of_it)[0]["data"]


def test_the_graph_is_the_pipeline_and_the_summary_is_an_artifact(api, newsvendor, tmp_path):
    hostile = "``` </script> =1+2"
    write_input(tmp_path / "in", [PLAIN | {"budget_group": hostile}] * 3, "[run]\npartition_rows = 1")
    code, said = newsvendor("run", tmp_path / "in", "--out", tmp_path / "out")
    assert code == 0 and "embedded" not in said, said
    flow_run, of_it, artifact = last_flow_run(api)
    assert flow_run["state_type"] == "COMPLETED"
    assert artifact.startswith("````text\nPublished run") and hostile in artifact and artifact.endswith("\n````")
    solves = {f"solve {number}" for number in range(3)}
    expected = {"read": set(), "combine": solves, "audit": {"combine"}, "publish": {"audit"}}
    for number in range(3):
        expected |= {f"prepare {number}": {"read"}, f"solve {number}": {f"prepare {number}"}}

    def graph():
        tasks = ask(api, "task_runs", **of_it)
        names = {task["id"]: task["name"] for task in tasks}
        return {
            task["name"]: {names.get(edge["id"]) for edge in task["task_inputs"].get("wait_for", ())} for task in tasks
        }

    assert wait_for(lambda: graph() == expected, 60)
    tables = ask(api, "artifacts", artifacts={"type": {"any_": ["table"]}}, **of_it)
    tables = {each["key"]: json.loads(each["data"]) for each in tables}
    assert {"total": "rows_solved", "value": 3} in tables["newsvendor-totals"] and tables["newsvendor-rejections"] == []


def test_a_blocked_run_shows_as_failed(api, tmp_path):
    write_input(tmp_path / "in", [PLAIN | {"price": -1}])
    # This is no fork, so that the command itself must keep Prefect's traceback off the terminal.
    words = (*COMMAND, "run", tmp_path / "in", "--out", tmp_path / "out")
    environment = {name: value for name, value in os.environ.items() if "CONSOLE_LEVEL" not in name}
    found = subprocess.run(words, env=environment | {"PREFECT_API_URL": api}, capture_output=True, text=True)
    assert found.returncode == 3 and "Traceback" not in found.stderr
    flow_run, of_it, artifact = last_flow_run(api)
    assert flow_run["state_type"] == "FAILED" and "1 of 1 rows were rejected" in artifact
    (causes,) = ask(api, "artifacts", artifacts={"key": {"any_": ["newsvendor-rejections"]}}, **of_it)
    assert json.loads(causes["data"]) == [{"cause": "price_negative", "rows": 1}]


def test_a_failed_check_leads_the_artifact_and_is_accepted_only_if_forced(api, tmp_path):
    run(tmp_path, [PLAIN] * 40)
    for block, force, state, words, lines in [
        ("true", False, "FAILED", "Not published.", 0),
        ("false", False, "COMPLETED", "Published run", 0),
        ("true", True, "COMPLETED", "Published run", 15),
    ]:
        out = shutil.copytree(tmp_path / "out", tmp_path / f"{block}-{force}", symlinks=True)
        write_input(tmp_path / "in", [PLAIN] * 15, f"{NO_GRIDS}[checks]\nblock = {block}")
        with temporary_settings({PREFECT_API_URL: api}):
            ended = run_flow(str(tmp_path / "in"), str(out), force=force, accept=True, return_state=True)
        assert state == "FAILED" or ended.result()["failed_checks"]
        flow_run, _, artifact = last_flow_run(api)
        assert flow_run["state_type"] == state and words in artifact
        assert re.match(r"```text\nFailed check: .*15", artifact)
        assert open_run(out).order_book.height == lines and ("to_accept" in Run(out).manifest) == force


def test_a_failure_to_accept_is_retried_or_told_truly_and_nothing_is_ordered_twice(api, tmp_path, monkeypatch):
    shop, real, errors = Shop(tmp_path), LocalPath.write, []
    write_input(
        tmp_path / "in", pl.DataFrame(SKUS), f'{NO_GRIDS}[history]\nperiod = "day"\n[defaults]\nopening_stock = 20'
    )

    def write(file, content, **options):
        if file.path.name == "book.json" and errors:
            raise OSError(code := errors.pop(), os.strerror(code))
        real(file, content, **options)

    def night(start, *failures):
        errors[:] = failures
        with temporary_settings({PREFECT_API_URL: api}):
            return run_flow(str(tmp_path / "in"), str(shop.out), start=start, accept=True)

    monkeypatch.setattr(LocalPath, "write", write)
    with pytest.raises(NotAcceptedError, match=r"was published, but its orders were not accepted: .*denied"):
        night("2026-03-02", errno.EACCES)
    first, artifact = Run(shop.out).manifest["run_id"], last_flow_run(api)[2]
    assert first in artifact and "newsvendor accept" in artifact and "Not published" not in artifact
    with pytest.raises(RunError, match="would order them again"):
        night("2026-03-03", errno.EACCES)
    assert Run(shop.out).manifest["run_id"] == first and "Not published" in last_flow_run(api)[2]

    # The first night's orders are accepted at the second try, so the next night needs no more.
    second = night("2026-03-03", errno.EIO)
    assert not errors and second["totals"]["order_quantity"] == 0
    assert open_run(shop.out).runs["accepted"].to_list()[-2:] == [True, True]
    assert shop.book() == [(each["sku"], 50, 4) for each in SKUS]

    # What the buyer took back stays out of the book.
    assert cli("accept", shop.out, "--undo") == 0
    accepting.accept_owed(DirectRunner(), str(shop.out))
    assert open_run(shop.out).runs["accepted"].to_list()[-2:] == [True, False]


@pytest.mark.parametrize(
    ("command", "row", "stop", "code", "words"),
    [
        ("backtest", PLAIN, False, 0, "Published backtest"),
        ("run", PLAIN | {"price": -1}, False, 3, "1 of 1 rows were rejected"),
        ("run", PLAIN, True, 143, "Stopped."),
    ],
    ids=["published", "blocked", "stopped"],
)
def test_the_exit_status_does_not_wait_for_a_frozen_server(forks, server, tmp_path, command, row, stop, code, words):
    (api, prefect), log, out = server, tmp_path / "log", tmp_path / "out"
    source = write_input(tmp_path / "in", [row], **({"history": HISTORY} if command == "backtest" else {}))
    with ExitStack() as stack, ExitStack() as held:
        held.enter_context(storage_path(str(out)).locked())
        arguments = (*NEWSVENDOR, command, source, "--out", out)
        process = stack.enter_context(forks.started(*arguments, log=log, PREFECT_API_URL=api))
        wait_for(lambda: "Another run" in log.read_text(), 60)
        stack.callback(prefect.send_signal, signal.SIGCONT)
        prefect.send_signal(signal.SIGSTOP)
        process.terminate() if stop else held.close()
        assert process.wait(30) == code, log.read_text()
    assert words in log.read_text() and "Traceback" not in log.read_text()
    assert (out / "latest.json").exists() == (code == 0)


def test_the_recipe_for_a_work_pool_publishes_and_a_folder_that_would_be_deleted_is_refused(
    forks, api, tmp_path, monkeypatch
):
    from prefect.client.orchestration import SyncPrefectClient
    from prefect.client.schemas import FlowRun
    from prefect.flow_engine import run_flow_sync

    page = (Path(__file__).parents[2] / "docs" / "scheduling.md").read_text("utf-8")
    recipe = re.search(r"```py deploy.py\n(.*?)```", page, re.DOTALL)[1].replace("/srv", str(tmp_path))
    worker = re.search(r"prefect (worker start .*)", page)[1].split()
    write_input(tmp_path / "input", [PLAIN])

    def post(path, **body):
        with SyncPrefectClient(api) as client:  # which retries while the database is busy
            return client.request("POST", f"/{path}", json=body).json()

    def ending(deployment, **body):
        created = post(f"deployments/{deployment['id']}/create_flow_run", state={"type": "SCHEDULED"}, **body)
        ended = {"id": {"any_": [created["id"]]}, "state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
        return wait_for(lambda: ask(api, "flow_runs", flow_runs=ended), 90)[0]["state"]

    environment = {"PREFECT_API_URL": api, "PREFECT_WORKER_QUERY_SECONDS": "1"}
    monkeypatch.chdir(tmp_path)
    with forks.started("-m", "prefect", *worker, "--install-policy", "never", log=tmp_path / "log", **environment):
        wait_for(lambda: ask(api, "work_pools"), 60)
        code, said = forks.run("-c", recipe, **environment)
        assert code == 0, said
        (nightly,) = ask(api, "deployments")
        assert ending(nightly)["type"] == "COMPLETED", (tmp_path / "log").read_text()
        assert Run(tmp_path / "orders")["policies"]["order_quantity"].item() == 194

        relative = post(
            "deployments/",
            name="relative",
            flow_id=nightly["flow_id"],
            work_pool_name="orders",
            entrypoint="newsvendor.flows.portfolio:run_flow",
            parameters={"input": str(tmp_path / "input"), "out": "orders"},
        )
        refused = ending(relative)
        assert refused["type"] == "FAILED" and "absolute path" in refused["message"]

    # A pool with a `working_dir` starts the same deployment's runs in a folder that lasts, as this one is.
    (tmp_path / "lasting").mkdir()
    monkeypatch.chdir(tmp_path / "lasting")
    created = FlowRun.model_validate(post(f"deployments/{relative['id']}/create_flow_run", state={"type": "PENDING"}))
    with temporary_settings({PREFECT_API_URL: api}):
        assert run_flow_sync(run_flow, created, created.parameters, return_type="state").is_completed()
    assert Run(tmp_path / "lasting" / "orders").manifest["rows_solved"] == 1


def test_a_flow_in_the_users_own_program_solves_in_worker_processes(forks, api, tmp_path):
    skus, out = skus_for_workers(), tmp_path / "out"
    program = "import sys; from newsvendor.flows import run_flow; run_flow(*sys.argv[1:])"
    words = ("-c", program, write_input(tmp_path / "in", skus, TWO_WORKERS), out)
    with held_while_solving(out) as hold, forks.started(*words, log=tmp_path / "log", PREFECT_API_URL=api) as process:
        worker = hold.worker_of(process)
        hold.release()
        assert process.wait(90) == 0 and not worker.is_running()
    assert Run(out).manifest["rows_solved"] == skus.height


def test_a_subflow_takes_frames_and_prefect_sees_neither_them_nor_a_password(api, tmp_path, caplog):
    skus, tries = FLOWERS.with_columns(note=pl.lit("a private note")), []
    down = {"database": f"postgresql://buyer:op3n@127.0.0.1:{free_port()}/shop", "query": "SELECT 1"}

    @task
    def extract():
        return skus.to_pandas()

    @flow(retries=1)
    def nightly():
        renamed = run_flow.with_options(name="renamed")
        for options in ({}, {"force": "perhaps"}):  # Prefect logs every parameter if one is wrong.
            state = renamed(
                {"skus": skus}, tmp_path, settings={"sources": {"history": down}}, return_state=True, **options
            )
            assert state.is_failed() and ("force" if options else "can't reach its database") in state.message
        with pytest.raises(InputError, match="input is a DataFrame"):
            run_flow(skus, tmp_path)
        manifest = run_flow({"skus": extract.submit()}, tmp_path, settings={"defaults": {"pack_size": 12}}, accept=True)
        tries.append(manifest)
        if len(tries) == 1:
            raise OSError("A later step fails once.")
        return runtime.flow_run.id

    with temporary_settings({PREFECT_API_URL: api}):
        parent = nightly()
        finish_recording()
    assert tries[1] == Run(tmp_path).manifest and tries[1]["previous_run_id"] == tries[0]["run_id"]
    assert open_run(tmp_path).order_book["quantity"].to_list() == [108, 108]
    children = ask(api, "flow_runs", flow_runs={"parent_flow_run_id": {"any_": [parent]}})
    child = next(each for each in children if each["state_type"] == "COMPLETED")
    assert list(child["parameters"]["input"]) == ["skus"]
    assert child["parameters"]["settings"] == {"defaults": {"pack_size": 12}}
    seen = json.dumps([children, *(ask(api, what) for what in ("task_runs", "logs", "artifacts"))]) + caplog.text
    assert "Parameter validation failed" in seen and "op3n" not in seen and "a private note" not in seen


def test_the_recipe_for_a_subflow_returns_what_it_shows(api, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "scheduling.md").read_text("utf-8")
    recipe, names = re.search(r"```py nightly.py\n(.*?)```", page, re.DOTALL)[1], {"__name__": "nightly"}
    exec(recipe, names)
    with temporary_settings({PREFECT_API_URL: api}):
        assert f"# {names['nightly'](str(tmp_path))}\n" in recipe


def test_the_context_that_dask_sends_with_a_task_has_no_frames(api, tmp_path, monkeypatch):
    real, sent = sequence.SolvedPartition, []

    def solved(*arguments):
        sent.append(serialize_context()["flow_run_context"]["parameters"]["input"])
        return real(*arguments)

    monkeypatch.setattr(sequence, "SolvedPartition", solved)
    with temporary_settings({PREFECT_API_URL: api}):
        run_flow({"skus": FLOWERS}, tmp_path)
    assert sent == [{"skus": "<DataFrame>"}]


def test_a_backtest_is_a_flow_too(newsvendor, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    direct = run(tmp_path, [PLAIN], command="backtest", history=HISTORY)
    assert newsvendor("backtest", "in", "--out", "flow")[0] == 0
    assert_same_tables(direct, Run(tmp_path / "flow"))


@pytest.mark.parametrize(("error", "tries"), [(OSError(errno.EIO, "blip"), 2), (ValueError("bad input"), 1)])
def test_prefect_retries_only_transient_errors(api, tmp_path, monkeypatch, error, tries):
    real, attempts = sequence.SolvedPartition, []

    def flaky(*arguments):
        attempts.append(1)
        if len(attempts) == 1:
            raise error
        return real(*arguments)

    monkeypatch.setattr(sequence, "SolvedPartition", flaky)
    with temporary_settings({PREFECT_API_URL: api}):
        state = run_flow(str(write_input(tmp_path / "in", [PLAIN])), str(tmp_path / "out"), return_state=True)
    assert (len(attempts), state.is_completed()) == (tries, tries == 2)


@pytest.mark.parametrize("closed", ["server", "scheduler", "bucket"])
def test_what_cannot_be_reached_is_one_clear_error(api, newsvendor, tmp_path, closed):
    source, address = write_input(tmp_path / "in", [PLAIN]), f"127.0.0.1:{free_port()}"
    code, said = newsvendor(
        *("run", source, "--out", "s3://shop/out" if closed == "bucket" else tmp_path / "out"),
        *(("--dask", f"tcp://{address}") if closed == "scheduler" else ()),
        AWS_ENDPOINT_URL=f"http://{address}",
        PREFECT_API_URL=f"http://{address}/api" if closed == "server" else api,
    )
    assert code == 2 and len([line for line in said.splitlines() if "s so far)" not in line]) == 1, said
    assert "Can't reach" in said and address in said


QUIET = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextmanager
def dask_worker(address, folder):
    command = (TOOLS / "dask", "worker", address, "--nthreads", 1, "--no-nanny", "--local-directory", folder, *QUIET)
    with started(*command, log=folder / "worker") as process:
        wait_for(lambda: "Registered to" in (folder / "worker").read_text(), 60)
        yield process


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of a scheduler that has one worker."""
    folder, port = tmp_path_factory.mktemp("cluster"), free_port()
    address = f"tcp://127.0.0.1:{port}"
    command = (TOOLS / "dask", "scheduler", "--port", port, *QUIET)
    with started(*command, log=folder / "log"), dask_worker(address, folder):
        yield address


def spanning_partitions(tmp_path, rows, partition_rows):
    """A local run whose duplicate key and budget both cross partitions."""
    skus = normal_skus(rows).with_columns(budget_group=pl.when(pl.int_range(rows) % (rows // 2) < 5).then(pl.lit("g")))
    settings = f"[run]\npartition_rows = {partition_rows}"
    local = run(tmp_path, pl.concat([skus, skus[7]]), settings, budgets=[{"budget_group": "g", "limit": 2_000}])
    assert local["rejected"].height == 2 and local["budgets"]["status"].item() == "binding"
    return local


def test_dask_survives_a_killed_worker(forks, api, cluster, tmp_path):
    local, log, out = spanning_partitions(tmp_path, 40, 11), tmp_path / "log", tmp_path / "dask"
    command = (*NEWSVENDOR, "run", tmp_path / "in", "--out", out, "--dask", cluster)
    with (
        held_while_solving(out) as hold,
        dask_worker(cluster, tmp_path) as worker,
        forks.started(*command, log=log, PREFECT_API_URL=api) as process,
    ):
        wait_for(lambda: worker.pid in hold.waiting() or process.poll() is not None, 90)
        assert process.poll() is None, log.read_text()
        worker.kill()
        hold.release()
        assert process.wait(120) == 0, log.read_text()
    assert_same_tables(local, Run(out))


def test_after_sigterm_no_dask_worker_writes_once_the_lock_is_free(forks, api, cluster, tmp_path):
    import distributed

    out, log = tmp_path / "out", tmp_path / "log"
    write_input(tmp_path / "in", [PLAIN] * 3, "[run]\npartition_rows = 1")
    command = (*NEWSVENDOR, "run", tmp_path / "in", "--out", out, "--dask", cluster)
    with (
        held_while_solving(out) as hold,
        distributed.Client(cluster) as client,
        forks.started(*command, log=log, PREFECT_API_URL=api) as process,
    ):

        def busy():
            return any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())

        wait_for(hold.waiting, 90)
        process.terminate()
        wait_for(lambda: "Waiting for the partitions" in log.read_text() or process.poll() is not None, 30)
        with pytest.raises(Timeout):  # the run keeps the folder for as long as its worker can write
            FileLock(out / ".lock").acquire(timeout=0.5)
        hold.release()
        with storage_path(str(out)).locked():
            handed_on = set(out.rglob("*"))
            assert process.wait(30) == 143, log.read_text()
            wait_for(lambda: not busy(), 60)
            assert set(out.rglob("*")) == handed_on
    assert not (out / "latest.json").exists()


def test_dask_from_bucket_to_bucket(newsvendor, cluster, endpoint, tmp_path):
    local = spanning_partitions(tmp_path, 40, 30)
    upload(endpoint, tmp_path / "in", "dask/in")
    code, said = newsvendor("run", "s3://shop/dask/in", "--out", "s3://shop/dask/out", "--dask", cluster)
    assert code == 0, said
    assert_same_tables(local, Run(download(endpoint, "dask/out", tmp_path / "copy")))


@pytest.mark.parametrize(
    ("cron", "zone", "words"),
    [
        ("61 * * * *", "UTC", "cron expression"),
        ("0 2 * * *", "Mars/Olympus", "time zone"),
        ("0 0 2 * * *", "UTC", "sixth as seconds"),
        ("0 2 31 2 *", "UTC", "never fires"),
    ],
)
def test_a_bad_schedule(tmp_path, capsys, cron, zone, words):
    write_input(tmp_path, [PLAIN], NO_GRIDS)
    assert cli("schedule", tmp_path, "--out", tmp_path / "out", "--cron", cron, "--timezone", zone) == 2
    assert words in capsys.readouterr().err
