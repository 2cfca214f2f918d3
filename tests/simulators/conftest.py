import pytest
from support.switch import Worker, write_decks


@pytest.fixture(scope="session")
def worker():
    """One warm process, which keeps MPI out of pytest's own."""
    with Worker() as started:
        yield started


@pytest.fixture(scope="session")
def simulate(worker, tmp_path_factory):
    return lambda edits=None, **values: worker.run(
        write_decks(tmp_path_factory.mktemp("switch"), edits, **values)
    )
