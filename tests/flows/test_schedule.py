"""`newsvendor schedule`, stopped in the middle of runs and started again."""

import re
import shutil
import signal
import socket
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from datetime import UTC, datetime

import httpx
import psutil
import pytest
from prefect.settings import PREFECT_HOME, temporary_settings

from newsvendor import open_run
from newsvendor.common.clock import SCHEDULE_TIMEZONE
from newsvendor.errors import InputError
from newsvendor.flows import server
from newsvendor.flows.schedule_link import LINK
from newsvendor.flows.server import _reserved_port
from newsvendor.store import storage_path
from support.forking import NEWSVENDOR
from support.rows import PLAIN
from support.runs import NO_GRIDS, Run, write_input
from support.services import NO_BLOCKS, ask, family, free_port, gone, wait_for

# Half a day away, so that only the runs that a test asks for come due.
HOUR = (datetime.now(UTC).hour + 17) % 24
# Making a client takes far longer than a request does.
CLIENT = httpx.Client(timeout=30, limits=httpx.Limits(max_keepalive_connections=0))


class Service:
    def __init__(self, process, log):
        self.process, self.log = process, log
        wait_for(lambda: "Serving" in log.read_text() or process.poll() is not None, 120)
        assert process.poll() is None, log.read_text()
        self.api = re.search(r"Prefect is at (http://127\.0\.0\.1:\d+)", log.read_text())[1] + "/api"
        (self.deployment,) = ask(self.api, "deployments")

    def call(self, method, path, **body):
        def answered():
            response = CLIENT.request(method, f"{self.api}/{path}", json=body)
            return response.status_code != 503 and response.raise_for_status()  # 503: its database is busy

        return wait_for(answered, 30)

    def trigger(self):
        path = f"deployments/{self.deployment['id']}/create_flow_run"
        return self.call("POST", path, state={"type": "SCHEDULED"}).json()["id"]

    def state(self, run, past=("SCHEDULED", "PENDING")):
        def reached():
            state = self.call("GET", f"flow_runs/{run}").json()["state_type"]
            return state not in past and state

        return wait_for(reached, 60)

    def ending(self, run):
        return self.state(run, past=("SCHEDULED", "PENDING", "RUNNING"))

    def stop(self, number, *, everything):
        """Gives the exit status, once no process is left."""
        children = family(self.process)
        for each in [self.process, *children] if everything else [self.process]:
            with suppress(psutil.NoSuchProcess):
                each.send_signal(number)
        code = self.process.wait(30)
        wait_for(lambda: gone(children), 20)
        return code


@contextmanager
def scheduled(forks, folder, *options):
    words = ("schedule", "in", "--out", "out", "--cron", f"0 {HOUR} * * *", "--timezone", "Asia/Kolkata", *options)
    (temporary := folder / "tmp").mkdir(exist_ok=True)
    environment = {"PREFECT_HOME": folder / "home", "PREFECT_RUNNER_POLL_FREQUENCY": "1", "TMPDIR": temporary}
    with forks.started(*NEWSVENDOR, *words, log=folder / "log", **environment, **NO_BLOCKS) as process:
        yield Service(process, folder / "log")


def clear_temporary_folder(folder):
    """Do what the system does to files that have lain there for some days."""
    shutil.rmtree(folder / "tmp")
    (folder / "tmp").mkdir()


def test_a_run_publishes_after_any_stop_and_runs_do_not_pile_up(forks, tmp_path, monkeypatch):
    write_input(tmp_path / "in", [PLAIN], NO_GRIDS)
    monkeypatch.chdir(tmp_path)
    held = storage_path("out").locked  # keeps a run going for as long as we like

    with scheduled(forks, tmp_path) as service, held():
        killed = service.trigger()
        assert service.state(killed) == "RUNNING"
        # As an earlier release left its deployment: a limit of one, whose slot nobody will give back.
        deployment = f"deployments/{service.deployment['id']}"
        service.call("PATCH", deployment, concurrency_limit=1, concurrency_options={"collision_strategy": "CANCEL_NEW"})
        service.call("PATCH", deployment, entrypoint="newsvendor.flows.portfolio.run_flow")
        limit = service.call("GET", deployment).json()["global_concurrency_limit"]
        service.call("PATCH", f"v2/concurrency_limits/{limit['id']}", active_slots=1)
        assert service.stop(signal.SIGKILL, everything=False) == -signal.SIGKILL

    with scheduled(forks, tmp_path) as service, held():
        assert service.state(service.trigger()) == "RUNNING"
        assert service.state(killed) == "CRASHED"
        assert any(each.environ().get(SCHEDULE_TIMEZONE) == "Asia/Kolkata" for each in family(service.process))
        assert len(re.findall(rf"\w{{3}} [\d-]{{10}} {HOUR:02}:00", service.log.read_text())) == 3
        assert service.stop(signal.SIGTERM, everything=True) == 0
        assert "without waiting" not in service.log.read_text()

    with scheduled(forks, tmp_path, "--accept") as service:
        clear_temporary_folder(tmp_path)
        with held():
            first = service.trigger()
            assert service.state(first) == "RUNNING"
            wait_for(lambda: "Another run is writing" in service.log.read_text(), 60)
            clear_temporary_folder(tmp_path)
            assert service.ending(service.trigger()) == "CANCELLED"
            wait_for(lambda: "the last one is still going" in service.log.read_text(), 30)
        assert service.ending(first) == "COMPLETED"
        (artifact,) = ask(service.api, "artifacts", artifacts={"key": {"any_": ["newsvendor-summary"]}})
        waiting = {"state": {"type": {"any_": ["SCHEDULED"]}}}
        due = wait_for(lambda: ask(service.api, "flow_runs", flow_runs=waiting), 70)[0]["expected_start_time"]
        assert service.stop(signal.SIGINT, everything=False) == 0
        assert "Traceback" not in service.log.read_text()

    assert f"T{(HOUR - 6) % 24:02}:30:00" in due  # India is 5:30 ahead
    assert [run.name for run in (tmp_path / "out" / "runs").iterdir()] == [Run(tmp_path / "out").manifest["run_id"]]
    assert Run(tmp_path / "out").manifest["run_id"] in artifact["data"]
    assert Run(tmp_path / "out")["policies"]["order_quantity"].item() == 194
    assert open_run(tmp_path / "out").order_book["quantity"].to_list() == [194]


def test_a_run_whose_schedule_has_ended_says_so(forks):
    script = "import threading, newsvendor.flows.schedule; threading.Event().wait()"
    link = {LINK: f"{free_port()} password", "PREFECT__FLOW_RUN_ID": "1"}
    code, said = forks.run("-c", script, **link)
    assert code == 1 and "its schedule has ended" in said


def test_without_a_home_a_schedule_keeps_its_database_where_it_lasts(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(server, "_serving", lambda _port, _schedules, environment: nullcontext(environment))
    with temporary_settings({PREFECT_HOME: tmp_path / "file" / "home"}), ExitStack() as stack:
        assert server._start(stack, True, tmp_path / "spare")["PREFECT_HOME"] == str(tmp_path / "spare")
        with pytest.raises(InputError, match="Set PREFECT_HOME"):
            server._start(stack, True, None)


def test_servers_that_are_still_starting_get_different_ports():
    with _reserved_port(0) as first, _reserved_port(first) as second:
        assert first != second
    with socket.create_server(("127.0.0.1", first)), _reserved_port(first) as beside_a_server:
        assert beside_a_server != first
    with _reserved_port(first) as again:
        assert again == first
