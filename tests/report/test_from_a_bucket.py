import pytest

from support.services import upload


@pytest.fixture
def bucket(kinds, endpoint):
    """A copy of the run, in a mock S3 on loopback."""
    upload(endpoint, kinds.root.path, "reports/run")
    return "s3://shop/reports/run"


def test_explain_and_export_read_a_bucket_as_they_read_a_disk(cli, kinds, bucket, tmp_path):
    near, far = (cli("explain", place, "history")[:2] for place in (kinds.root, bucket))
    assert near == far and far[0] == 0
    for name, place in {"near": kinds.root, "far": bucket}.items():
        assert cli("export", place, "--to", tmp_path / f"{name}.csv")[0] == 0
    assert (tmp_path / "near.csv").read_bytes() == (tmp_path / "far.csv").read_bytes()
