import pytest

from support.forking import forks_with


@pytest.fixture(scope="session")
def forks(tmp_path_factory):
    """Processes that have Prefect loaded. Its terminal is quiet in them, as the command makes it before the import."""
    modules = ("prefect.main", "prefect.flow_engine", "prefect.runner")
    quiet = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"}
    with forks_with(tmp_path_factory.mktemp("forks"), *modules, **quiet) as found:
        yield found
