"""Real servers on loopback, started and stopped by the tests."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import certifi
import psutil

TOOLS = Path(sys.executable).parent
# The flows use none of Prefect's blocks, which a server would otherwise import and register at its start.
NO_BLOCKS = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(condition, seconds=180):
    """Gives the condition's first true value. The pauses grow, since asking a server costs it time."""
    deadline, pause = time.monotonic() + seconds, 0.02
    while time.monotonic() < deadline:
        with suppress(OSError):
            if found := condition():
                return found
        time.sleep(pause)
        pause = min(1.2 * pause, 0.25)
    raise TimeoutError(f"still waiting after {seconds} s")


def listens(port):
    with socket.create_connection(("127.0.0.1", port), timeout=1):
        return True


@contextmanager
def started(*command, log, **environment):
    with Path(log).open("wb") as output:
        process = subprocess.Popen(
            list(map(str, command)),
            stdout=output,
            stderr=output,
            env=os.environ | environment,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def one_certificate(folder):
    """Return a bundle of one authority. Each new Prefect client reads its bundle, although no test uses TLS."""
    first, end, _ = certifi.contents().partition("-----END CERTIFICATE-----\n")
    (folder / "authority.pem").write_text(first + end, encoding="ascii")
    return str(folder / "authority.pem")


def ask(api, what, **body):
    """Lists Prefect's flow_runs, task_runs, artifacts or deployments."""
    request = urllib.request.Request(
        f"{api}/{what}/filter", json.dumps(body).encode(), {"Content-Type": "application/json"}
    )
    with urllib.request.urlopen(request) as response:
        return json.load(response)


@contextmanager
def s3_server(folder):
    """Gives the endpoint, where a bucket named `shop` waits."""
    import boto3

    port = free_port()
    with started(sys.executable, "-P", Path(__file__).with_name("s3_service.py"), port, log=folder / "s3.log"):
        wait_for(lambda: listens(port))
        endpoint = f"http://127.0.0.1:{port}"
        boto3.client("s3", endpoint_url=endpoint).create_bucket(Bucket="shop")
        yield endpoint


def upload(endpoint, folder, prefix):
    import boto3

    client = boto3.client("s3", endpoint_url=endpoint)
    for file in (each for each in folder.rglob("*") if each.is_file()):
        client.upload_file(str(file), "shop", f"{prefix}/{file.relative_to(folder).as_posix()}")


def download(endpoint, prefix, folder):
    import boto3

    for found in boto3.resource("s3", endpoint_url=endpoint).Bucket("shop").objects.filter(Prefix=f"{prefix}/"):
        file = folder / found.key.removeprefix(f"{prefix}/")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(found.get()["Body"].read())
    return folder


def family(process):
    """Return the children of a process, and theirs."""
    return psutil.Process(process.pid).children(recursive=True)


def gone(processes):
    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return not any(map(alive, processes))
