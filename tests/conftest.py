import gc
import os
import tempfile
from collections import Counter
from pathlib import Path

import pytest

from newsvendor.common.process_tuning import tune_process
from support.services import one_certificate, s3_server

# Before anything imports Prefect or boto3. No test touches the servers or accounts of whoever runs it.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "AWS_", "DASK_"))]:
    del os.environ[name]
_HOME = tempfile.TemporaryDirectory(prefix="newsvendor-tests-")
os.environ |= {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_HOME": _HOME.name,
    "PREFECT_API_SSL_CERT_FILE": one_certificate(Path(_HOME.name)),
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


# Every test here starts servers or publishes many runs. The longest are named first.
_SLOW_PATHS = [Path(__file__).parent / name for name in ("flows", "store", "report", "formats", "test_docs.py")]
_QUICK_CASES = 2
_NO_PAGE = "Mark the test `report` to get the page."


def pytest_ignore_collect(collection_path, config):
    """Spare the quick selection the import of files that it leaves out whole, and of Prefect with them."""
    return (config.option.markexpr == "not slow" and collection_path in _SLOW_PATHS) or None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark what the quick selection leaves out, and start slow files first, so that all processes end together.

    A test is slow if it is marked so, if it is under one of `_SLOW_PATHS`, or if it is a third or later case of a
    parametrized test that is not marked `every_case`.
    """
    ranks = {item.path: len(_SLOW_PATHS) for item in items if item.get_closest_marker("slow")}
    cases = Counter()
    for item in items:
        cases[item.path, item.originalname] += not item.get_closest_marker("every_case")
        if cases[item.path, item.originalname] > _QUICK_CASES:
            item.add_marker("slow")
        for rank, path in enumerate(_SLOW_PATHS):
            if item.path.is_relative_to(path):
                ranks[item.path] = rank
                item.add_marker("slow")
    items.sort(key=lambda item: ranks.get(item.path, len(_SLOW_PATHS) + 1))


@pytest.fixture(autouse=True)
def _report_only_where_it_is_read(request):
    """Publish one line in place of a run's page, which is a third of what a small run costs.

    A test gets the real page if it is marked `report`, opens a browser or names report.html in its own code. So do
    other processes, and fixtures that tests share.
    """
    names_it = "report.html" in request.function.__code__.co_consts
    with pytest.MonkeyPatch.context() as patch:
        if not (names_it or "browser" in request.fixturenames or request.node.get_closest_marker("report")):
            patch.setattr("newsvendor.engine.nightly_run.render_report", lambda *_: _NO_PAGE)
        yield


@pytest.fixture(scope="session")
def s3_service(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as endpoint:
        yield endpoint


@pytest.fixture
def endpoint(s3_service, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_service)
    return s3_service


def pytest_collection_finish():
    gc.freeze()  # The collector need not go over the modules and the tests again.


def pytest_unconfigure():
    _HOME.cleanup()
