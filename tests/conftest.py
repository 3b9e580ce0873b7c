import pandas as pd
import pytest
from projects import Project


@pytest.fixture
def project(tmp_path):
    made = Project(tmp_path / "my études")
    yield made
    made.stop()


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory) -> dict[str, pd.DataFrame]:
    """The tables of `Project`'s study, run once on one core with nothing going wrong."""
    made = Project(tmp_path_factory.mktemp("undisturbed"))
    made.run("--cores", "1")
    return made.tables()
