import gc
import os
import tempfile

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
# Imports make millions of objects that last, which the collector would otherwise go over again and again.
gc.set_threshold(50_000)


def pytest_unconfigure():
    _HOME.cleanup()
