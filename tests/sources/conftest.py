import os

import pytest

from support.postgres import postgres_server, postgres_tools


@pytest.fixture(scope="session")
def postgres():
    if not postgres_tools():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PostgreSQL is not installed")
    with postgres_server() as address:
        yield address
