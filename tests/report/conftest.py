import matplotlib.pyplot as plt
import pandas as pd
import pytest

from benchmarks.report import find_chromium, made_up_tables, open_browser
from nbbtf_jax.report import render_report


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def towns():
    """Three towns over 60 weeks, which all jump on 2020-08-03."""
    return made_up_tables(["Avon", "Barre", "Évry"], pd.date_range("2020-01-06", periods=60, freq="7D"))


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("playwright", reason="browser tests need playwright")
    if not find_chromium():
        pytest.skip("browser tests need Chromium on PATH")
    with open_browser() as opened:
        yield opened


@pytest.fixture
def open_report(browser, tmp_path):
    """Opens tables as a report. The test fails on a console error, a dialog or a request for a URL."""
    # A viewer west of Greenwich would see dates slip back a day if the page used local time.
    context = browser.new_context(
        offline=True, viewport={"width": 1440, "height": 1900}, timezone_id="America/Los_Angeles"
    )
    path, problems = tmp_path / "report.html", []

    def note_request(request):
        if request.url != path.as_uri() and not request.url.startswith(("data:", "blob:")):
            problems.append(request.url)

    def open_tables(*tables, **options):
        path.write_text(render_report(*tables, **options), encoding="utf-8")
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
        page.on("request", note_request)
        page.goto(path.as_uri())
        page.wait_for_selector("body:not([data-state=loading])")
        assert not problems
        return page

    yield open_tables
    context.close()
    assert not problems
