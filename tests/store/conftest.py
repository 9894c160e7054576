import errno
import os
import threading

import pytest

from newsvendor.store import lease
from support.faults import Fault
from support.s3_answers import apply, refusal


@pytest.fixture
def intercept(endpoint):
    """Gives each of our S3 requests to a function first, which may answer in the service's place."""
    from newsvendor.store.s3 import S3Path

    clients, handlers = [], []
    for quick in (False, True):
        with S3Path.at("s3://shop").calling(quick=quick) as client:
            clients.append(client)

    def handle(request, event_name, **_):
        return handlers[-1](event_name.rpartition(".")[2], request) if handlers else None

    for client in clients:
        client.meta.events.register("before-send.s3", handle)
    yield handlers.append
    for client in clients:
        client.meta.events.unregister("before-send.s3", handle)


@pytest.fixture(params=["disk", "bucket"])
def store(request, tmp_path, monkeypatch):
    """An output folder, and the fault that its operations pass through."""
    fault = Fault()
    if request.param == "bucket":

        def service(_call, sent):
            if "keep_renewing" in threading.current_thread().name or not fault.strikes(sent.method in ("GET", "HEAD")):
                return None
            if fault.kind != "refused":
                apply(sent)
            return refusal(sent, 403, "AccessDenied")  # a passing error would only be retried

        request.getfixturevalue("intercept")(service)
        monkeypatch.setattr(lease, "EXPIRY_SECONDS", 0)
        monkeypatch.setattr(lease, "RENEWAL_SECONDS", 0.3)
        return f"s3://shop/{tmp_path.name}", fault

    def faulty(real):
        def call(*arguments, **options):
            if not fault.strikes():
                return real(*arguments, **options)
            if fault.kind != "refused":
                real(*arguments, **options)
            raise OSError(errno.ENOSPC, "No space left on device")

        return call

    for name in ("mkdir", "replace", "rename", "symlink", "fsync", "unlink", "rmdir"):
        monkeypatch.setattr(os, name, faulty(getattr(os, name)))
    return str(tmp_path / "nights"), fault
