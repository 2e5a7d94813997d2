import secrets

import pytest
import sqlalchemy as sa

from tests.services import postgres


@pytest.fixture(scope="session")
def server():
    with postgres() as url:
        engine = sa.create_engine(url, isolation_level="AUTOCOMMIT")
        with engine.connect() as connection:
            yield connection
        engine.dispose()


@pytest.fixture
def new_postgres(server):
    """Makes an empty database, and returns its URL as a user would write it."""

    def make():
        name = f"test_{secrets.token_hex(4)}"
        server.exec_driver_sql(f"CREATE DATABASE {name}")
        url = server.engine.url.set(drivername="postgresql", database=name)
        return url.render_as_string(hide_password=False)

    return make


@pytest.fixture(params=["sqlite", "postgres"])
def url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'test.db'}"
    return request.getfixturevalue("new_postgres")()
