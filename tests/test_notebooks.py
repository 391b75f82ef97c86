"""Each notebook runs from top to bottom in its quick mode, and is committed with its plots."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

nbclient = pytest.importorskip("nbclient", reason="needs the notebooks extra")
nbformat = pytest.importorskip("nbformat", reason="needs the notebooks extra")

FOLDER = Path(__file__).parents[1] / "notebooks"
NAMES = sorted(path.stem for path in FOLDER.glob("*.ipynb"))


@pytest.fixture(autouse=True)
def quick_and_offline(monkeypatch, tmp_path):
    monkeypatch.setenv("NBBTF_QUICK", "1")
    monkeypatch.setenv("NBBTF_OUTAGES", (tmp_path / "absent" / "MA_SAIDI.zip").as_uri())
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.chdir(tmp_path)


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def run(notebook):
    return nbclient.NotebookClient(notebook, timeout=None).execute()


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def text_of(notebook):
    return "\n".join(each.get("text") or each.data.get("text/plain", "") for each in outputs(notebook))


def count_plots(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.arviz] * (name == "1_first_fit")) for name in NAMES]
)
def test_runs_from_top_to_bottom(name):
    notebook = run(read(name))
    assert count_plots(notebook) == count_plots(read(name))
    assert ("of simulated towns" in text_of(notebook)) == (name == "2_outages")


@pytest.mark.parametrize("name", NAMES)
def test_is_committed_run_with_plots_and_without_local_paths(name):
    notebook = read(name)
    order = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert order == list(range(1, len(order) + 1))
    assert count_plots(notebook) >= 2
    assert not re.search(r"(?<![\w.:/])/\w+/\w+|[A-Z]:\\", text_of(notebook))


@pytest.mark.parametrize("locate", [str, Path.as_uri], ids=["copy", "download"])
def test_outages_are_counted_by_week_from_a_file_like_the_source(locate, monkeypatch, tmp_path):
    rng, size = np.random.default_rng(0), 900
    days, towns = rng.integers(30 * 7, size=size), rng.choice(["Boston", "Cambridge", "Plymouth"], size)
    dates = pd.Timestamp("2013-01-01") + pd.to_timedelta(days, "D")
    events = pd.DataFrame(
        {
            "Date.Out": [f"{date.month}/{date.day}/{date.year}" for date in dates],
            "Original.Number.Customers.Affected": rng.integers(500, size=size),
            "actual_city_town": towns,
        }
    )
    with zipfile.ZipFile(tmp_path / "MA_SAIDI.zip", "w") as archive:
        archive.writestr("MA_SAIDI.csv", events.to_csv(index=False))
    monkeypatch.setenv("NBBTF_OUTAGES", locate(tmp_path / "MA_SAIDI.zip"))

    notebook = read("2_outages")
    first_fit = next(k for k, cell in enumerate(notebook.cells) if cell.source.startswith("## Three towns"))
    notebook.cells[first_fit:] = [nbformat.v4.new_code_cell("print(counts['Boston'].astype(int).tolist())")]
    assert str(np.bincount(days[towns == "Boston"] // 7, minlength=30).tolist()) in text_of(run(notebook))
