import re

import psutil

from support.rows import PLAIN
from support.runs import COMMAND, Run, write_input
from support.services import ask, started, wait_for


def test_a_scheduled_run_publishes_and_the_server_stops_with_the_command(tmp_path, monkeypatch):
    write_input(tmp_path / "in", [PLAIN])
    monkeypatch.chdir(tmp_path)
    log, command = (
        tmp_path / "log",
        (*COMMAND, "schedule", "in", "--out", "out", "--cron", "* * * * *", "--timezone", "Asia/Kolkata"),
    )
    with started(*command, log=log, PREFECT_HOME=str(tmp_path / "home")) as process:
        api = wait_for(lambda: re.search(r"Prefect is at (http://127\.0\.0\.1:\d+)", log.read_text()))[1] + "/api"
        artifact = wait_for(lambda: ask(api, "artifacts", artifacts={"key": {"any_": ["newsvendor-summary"]}}), 240)
        (deployment,) = ask(api, "deployments")
        everything = psutil.Process(process.pid).children(recursive=True)
        process.terminate()
        assert process.wait(90) in (0, 143), log.read_text()
        assert not psutil.wait_procs(everything, timeout=10)[1]

    assert deployment["schedules"][0]["schedule"]["timezone"] == "Asia/Kolkata"
    assert deployment["global_concurrency_limit"]["limit"] == 1
    assert Run(tmp_path / "out").manifest["run_id"] in artifact[0]["data"]
    assert Run(tmp_path / "out")["policies"]["order_quantity"].item() == 194
    assert "Traceback" not in log.read_text()
