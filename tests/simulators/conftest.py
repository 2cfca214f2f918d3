import pytest
from support.switch import Worker, write_decks


@pytest.fixture(scope="session")
def simulate(tmp_path_factory):
    """Run the switch in one warm process, which keeps MPI out of pytest's own."""
    with Worker() as worker:
        yield lambda edits=None, **values: worker.run(
            write_decks(tmp_path_factory.mktemp("switch"), edits, **values)
        )
