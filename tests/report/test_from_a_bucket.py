import boto3
import pytest
from moto.server import ThreadedMotoServer


@pytest.fixture
def bucket(kinds, monkeypatch):
    """A copy of the run, in a mock S3 on loopback."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    settings = {"ENDPOINT_URL_S3": endpoint, "ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test"}
    for name, value in (settings | {"DEFAULT_REGION": "us-east-1"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    client = boto3.Session().client("s3", endpoint_url=endpoint)
    client.create_bucket(Bucket="reports")
    for file in kinds.place.path.rglob("*.*"):
        key = f"run/{file.relative_to(kinds.place.path).as_posix()}"
        client.put_object(Bucket="reports", Key=key, Body=file.read_bytes())
    yield "s3://reports/run"
    server.stop()


def test_explain_and_export_read_a_bucket_as_they_read_a_disk(cli, kinds, bucket, tmp_path):
    near, far = (cli("explain", place, "history")[:2] for place in (kinds.place, bucket))
    assert near == far and far[0] == 0
    for name, place in {"near": kinds.place, "far": bucket}.items():
        assert cli("export", place, "--to", tmp_path / f"{name}.csv")[0] == 0
    assert (tmp_path / "near.csv").read_bytes() == (tmp_path / "far.csv").read_bytes()
