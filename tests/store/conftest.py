import pytest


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
