import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.results.traces import BUCKETS, Line, Panel, Traces
from tests import commands

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
HOSTILE = "</script><img src=x onerror=document.title='run'>$_$"


@given(st.integers(1, 60_000), st.integers(50, 3000), st.integers(0, 100))
def test_thinning_keeps_the_extremes_at_their_times(length, block, seed):
    values, line = np.random.default_rng(seed).standard_cauchy((length, 1)), Line("y", 0, 1.0, 0.0)
    traces = Traces([Panel("", [line])], length, 1.0)
    for i in range(0, length, block):
        traces.take(values[i : i + block])
    time, kept = traces.points(line)
    np.testing.assert_array_equal(kept, values[time.astype(int), 0])
    assert (kept.min(), kept.max()) == (values.min(), values.max()) and len(kept) <= 2 * BUCKETS + 2


@pytest.fixture
def opened():
    if BROWSER is None:
        pytest.skip("needs Chromium or Chrome on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER).new_context(offline=True).new_page()
        complaints = []
        page.on("pageerror", lambda error: complaints.append(error))
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:", "blob:")) or complaints.append(request.url),
        )

        def open_page(path):
            page.goto(Path(path).resolve().as_uri())
            page.wait_for_selector("#figure-0 .scatterlayer .trace", state="attached")
            return page

        yield open_page
        assert complaints == []


@pytest.mark.slow
def test_a_million_rows_open_offline_zoom_and_keep_a_one_step_peak(opened):
    spike = {"table": [[7000, 14], [7000, 19], [7000.01, 19], [7000.01, 14]]}
    phases = [{"name": HOSTILE, "duration": 20, "inputs": {"learn": 1}}, {"name": "long", "duration": 9980}]
    cosim.run("rigs/evaporator", {"phases": phases, "inputs.y2_d": spike, "record.signals": ["y2_d"]}, out="out")
    assert (
        Path("out/report.html").stat().st_size < 8e6
        and Path("out/timeseries.png").exists()
        and Path("out/map.png").exists()
    )
    page = opened("out/report.html")
    plot = "document.getElementById('figure-0')"
    assert page.evaluate(f"{plot}.getBoundingClientRect().bottom") <= 768
    assert page.evaluate(f"Math.max(...{plot}._fullData[0].y)") == 19
    assert (
        page.title() == "evaporator"
        and page.locator("img").count() == 0
        and page.locator("td").first.inner_text() == HOSTILE
    )
    buttons = page.locator(".modebar-btn").evaluate_all("all => all.map(button => button.dataset.title)")
    assert buttons and not any(word in " ".join(buttons).lower() for word in ("share", "cloud", "studio", "upload"))
    assert page.locator("#figure-1 canvas").count() > 0
    box = page.locator("#figure-0 .nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 30)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + 30, steps=5)
    page.mouse.up()
    page.wait_for_function(f"{plot}._fullLayout.xaxis3.range[0] > 5000")


@pytest.mark.slow
def test_a_comparison_shows_each_variant(opened):
    commands.cosim("compare", "fouling", "--set", "duration=60", "--out", "out")
    page = opened("out/report.html")
    assert page.locator("#figure-0 .legendtext").all_text_contents() == ["forgetting", "remembering"]
    assert page.locator("tr").count() == 3
