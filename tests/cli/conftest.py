import pytest

from nbbtf_jax.cli import fitting, main
from tests.results.small_run import FLAGS, towns


@pytest.fixture(scope="session")
def towns_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "towns.csv"
    towns().to_csv(path)
    return path


@pytest.fixture
def nbbtf_fit(monkeypatch, capsys):
    """Runs the command in this process, whose JAX settings it must not change. Gives (status, stderr)."""
    monkeypatch.setattr(fitting, "use_compilation_cache", lambda: None)

    def run(file, out, *flags):
        status = main(["fit", str(file), "--out", str(out), *FLAGS, *flags])
        printed = capsys.readouterr()
        assert not printed.out
        return status, printed.err

    return run
