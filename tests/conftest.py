import os
import tempfile
from pathlib import Path

import pytest

from newsvendor.process_tuning import tune_process
from support.services import s3_server

# Before anything imports Prefect or boto3. No test touches the servers or accounts of whoever runs it.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "AWS_", "DASK_"))]:
    del os.environ[name]
_HOME = tempfile.TemporaryDirectory(prefix="newsvendor-tests-")
os.environ |= {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_HOME": _HOME.name,
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "AWS_ENDPOINT_URL": "http://127.0.0.1:9",
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": "dummy",
    "AWS_DEFAULT_REGION": "us-east-1",
    "NO_PROXY": "127.0.0.1",
    "no_proxy": "127.0.0.1",
}

# The tests already fill the cores, where idle threads of OpenBLAS would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
tune_process()
_STARTUP = str(Path(__file__).parent / "support" / "startup")
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [_STARTUP, os.environ.get("PYTHONPATH")]))


@pytest.fixture(scope="session")
def s3_service(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as endpoint:
        yield endpoint


@pytest.fixture
def endpoint(s3_service, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_service)
    return s3_service


def pytest_unconfigure():
    _HOME.cleanup()
