"""The page and the report in real Chromium. A script error or an outside request fails the test."""

import asyncio
import os
import re
import shutil
import struct
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.async_api import async_playwright, expect

from streamconn import Layout, Settings, __version__
from streamconn.report._report import shown_edges, write_report
from streamconn.service.web import PageState
from tests.report.networks import LAGS_MS, coactivity, grid, random_edges, result, serving
from tests.service.harness import Rig, culture, served

EDGES = [(0, 5, 2.0), (5, 10, 1.0), (15, 3, -0.5)]
MARKUP = '</script><img src=x onerror="throw 1">&amp;\x01$data'
FLAGS = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
expect.set_options(timeout=60_000)


@pytest.fixture
async def page():
    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if chromium is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not on PATH")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=FLAGS.split())
        page = await browser.new_page(viewport={"width": 1440, "height": 1200})
        page.set_default_timeout(60_000)
        faults, own = [], ("http://127.0.0.1:", "file:", "blob:", "data:")
        page.on("pageerror", faults.append)
        page.on(
            "console",
            lambda line: re.search("Content Security|NaN|Infinity", line.text) and faults.append(line),
        )
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        yield page
        await browser.close()
    assert faults == []


def state_of(*results):
    state = PageState()
    for each in results:
        state.add_result(each)
    return state


async def along_edge(page, sign, share):
    """A point of the screen on the first drawn edge of a sign."""
    return await page.locator(f"#chip .edges .{sign} path").first.evaluate(
        """(path, share) => {
          const p = path.getPointAtLength(share * path.getTotalLength()).matrixTransform(path.getScreenCTM());
          return [p.x, p.y];
        }""",
        share,
    )


async def saved(page, figure, format_):
    await page.hover(figure)
    async with page.expect_download() as download:
        await page.locator(figure).get_by_role("button", name=format_).click()
    file = await download.value
    return file.suggested_filename, (await file.path()).read_bytes()


async def test_a_click_shows_an_edges_evidence_or_a_channels_partners(page):
    state = state_of(result(EDGES, grid(4, labels=[f"e{i}" for i in range(16)])))
    async with serving(state) as client:
        await page.goto(str(client.make_url("/")))
        await expect(page.locator("#chip .edges .edge")).to_have_count(3)
        async with page.expect_request(re.compile("correlogram.*source=15&target=3")):
            await page.mouse.click(*await along_edge(page, "inhibitory", 0.5))
        evidence = "e15 appears to inhibit e3: e3 fires less often 3 ms after a spike of e15."
        await expect(page.locator("#evidence")).to_have_text(evidence)
        await expect(page.locator("#correlogram")).to_contain_text("e15 fires first →")

        await page.mouse.click(*await along_edge(page, "inhibitory", 0))
        await expect(page.locator("#listed")).to_have_text("Partners of e15")
        await page.fill("#find", "5")  # As it is drawn.
        await page.press("#find", "Enter")
        await expect(page.locator("#edges td:first-child")).to_have_text(["e0 → e5", "e5 → e10"])
        await page.click("#all-edges")
        await expect(page.locator("#chip .edges .edge")).to_have_count(3)

        await expect(page.locator("#chip")).to_contain_text("50 µm")
        x, y = await along_edge(page, "inhibitory", 0.5)
        await page.mouse.move(x - 90, y - 90)
        await page.mouse.down()
        await page.mouse.move(x, y)
        await page.mouse.up()
        await expect(page.locator("#chip")).not_to_contain_text("50 µm")


async def test_the_pickers_and_the_plate_choose_what_is_drawn(page):
    plate = Layout.of(6, wells=["A1", "A1", "A1", "B2", "B2", "B2"])
    state = state_of(
        result([(0, 1, 1)], plate, well="A1"),
        result([(3, 4, 1), (4, 5, -1)], plate, well="B2"),
        result([(3, 4, 1)], plate, well="B2", kind="connectome"),
        result(random_edges(4096, 160_000), grid(64), stream="dense"),
    )
    edges = page.locator("#chip .edges .edge")
    async with serving(state) as client:
        await page.goto(str(client.make_url("/")))
        await expect(page.locator("#chip")).to_contain_text("positions unknown")
        await page.locator("#plate .well").nth(1).click()
        await expect(page.locator("#activity-title")).to_have_text("Activity of well B2")
        await page.select_option("#kind", "graph")
        await expect(edges).to_have_count(2)
        await page.select_option("#kind", "connectome")
        await expect(edges).to_have_count(1)
        await page.select_option("#measure", label="Graph: Inhibitory edges")
        await expect(page.locator("#plate .well text")).to_have_text(["0", "1"])
        await page.select_option("#well", "A1")
        await expect(page.locator("#kind option")).to_have_text(["Graph, 1 edge"])
        await page.select_option("#stream", "dense")
        await expect(page.locator("#chip")).to_contain_text("strongest 300 of 160,000 edges")
        await page.fill("#top", "1000")
        await page.press("#top", "Enter")
        await expect(page.locator("#chip .edges .inhibitory")).to_have_count(200)
        await page.select_option("#sign", "inhibitory")
        await expect(page.locator("#chip .edges .inhibitory")).to_have_count(1000)


async def test_the_page_waits_warns_and_reconnects_by_itself(page):
    state = PageState()
    async with serving(state, problems=["The rig is silent."]) as client:
        port = client.port
        await page.goto(str(client.make_url("/")))
        await expect(page.locator("#waiting")).to_have_text("Waiting for spikes.")
        await expect(page.locator("#problems")).to_have_text("The rig is silent.")
        state.add_result(result(end_s=20, notes=["Too few nodes."], cautions=["Too few nodes."]))
        await expect(page.locator("#activity-notes")).to_contain_text("still filling (20 of 60 s)")
        await expect(page.locator("#notes li")).to_have_text(["Too few nodes."])
    await expect(page.locator("#health")).to_have_text("Reconnecting")
    async with serving(state_of(result(EDGES)), port=port):
        await expect(page.locator("#chip .edges .edge")).to_have_count(3)
        await expect(page.locator("#health")).to_contain_text("Live")
        await expect(page.locator("#problems")).to_be_hidden()


async def test_a_mark_shows_on_the_trends_and_starts_a_comparison(page):
    edges = random_edges(16, 100)
    state = state_of(*(result(edges, end_s=end_s) for end_s in (60, 120)), coactivity(end_s=120))
    async with serving(state) as client:
        await page.goto(str(client.make_url("/")))
        await page.fill("#label", "drug added")
        await page.get_by_role("button", name="Mark now").click()
        await expect(page.locator("#trends .mark")).to_have_count(4)
        await expect(page.locator("#trend-ei")).to_contain_text("drug added")
        await expect(page.locator("#verdict")).to_contain_text(re.compile("^No change beyond chance in .*edges"))
        state.add_result(result([edge for edge in edges if edge[2] > 0], end_s=180))
        await expect(page.locator("#verdict")).to_contain_text("20 inhibitory edges lost")
        await expect(page.locator("#alarm")).to_be_visible()
        await expect(page.locator("#lost .edge")).to_have_count(20)
        state.add_result(coactivity(end_s=180, mean_sttc=0.1))
        await expect(page.locator("#alarm")).to_contain_text("synchrony fell by 80%")


async def test_the_page_leads_with_activity_opens_on_a_network_that_has_edges_and_fits_a_phone(page):
    plate = grid(4, wells=["A1"] * 12 + ["A2"] * 4)
    heard = {"merged": np.array([11]), "same_as": np.array([10]), "merged_rates_hz": np.array([1.0])}
    state = state_of(
        result(EDGES[:1], plate, well="A1", kind="connectome"),
        coactivity(EDGES[:2], plate, well="A1", mean_rate_hz=3.25, **heard),
        coactivity([], plate, well="A2", mean_rate_hz=0.5, cautions=["Spikes were lost."]),
    )
    await page.set_viewport_size({"width": 360, "height": 700})
    async with serving(state) as client:
        await page.goto(str(client.make_url("/")))
        await expect(page.locator("#headline > div").first).to_have_text("Firing rate3.25 Hz")
        await expect(page.locator("#plate .well text")).to_have_text(["3.25", "0.5*"])
        await expect(page.locator("#chip .edges .together")).to_have_count(2)
        await expect(page.locator("#about-kind")).to_contain_text("does not show synapses")
        await expect(page.locator("#chip .groups")).to_have_count(1)
        await page.fill("#find", "11")
        await page.press("#find", "Enter")
        await expect(page.locator("#about-node")).to_contain_text("same neuron as 10")
        assert await page.evaluate("document.documentElement.scrollWidth") == 360
        assert "A2: Spikes were lost." in (await saved(page, "#plate", "SVG"))[1].decode()


async def test_the_page_follows_a_new_stream_once_its_own_has_ended(page):
    state, ended = state_of(result(stream="first")), set()
    async with serving(state, ended=ended) as client:
        await page.goto(str(client.make_url("/")))
        await expect(page.locator("#name")).to_have_text("first")
        state.add_result(result(stream="second"))
        await expect(page.locator("#stream option")).to_have_count(2)
        await expect(page.locator("#name")).to_have_text("first")
        ended.add("first")
        await expect(page.locator("#name")).to_have_text("second")
        await page.select_option("#stream", "first")
        state.add_result(result(stream="third"))
        await expect(page.locator("#stream option")).to_have_count(3)
        await expect(page.locator("#name")).to_have_text("first")


async def test_the_real_service_shows_its_page_to_whoever_has_the_token(page, cli):
    with Rig() as rig, served("--connect", rig.endpoint, "--window", 20, "--token", "a+b/c") as service:
        rig.await_service()
        messages = culture(60)
        rig.play(messages[:45], end=False)
        rig.send("mark", label="TTL 1", time_s=42.0)
        assert (await page.goto(service.http)).status == 401
        await page.goto(f"{service.http}/?token=a%2Bb/c")
        await page.select_option("#kind", "graph")
        await expect(page.locator("#evidence")).to_contain_text("0 appears to excite 1: 1 fires more often 5 ms after")
        await expect(page.locator("#trend-rate")).to_contain_text("TTL 1")
        await expect(page.locator("#raster .spikes")).to_be_visible()
        refused = await asyncio.to_thread(cli, "mark", "wash", "--http", service.http, code=2)
        assert "--token" in refused.stderr
        await asyncio.to_thread(cli, "mark", "wash", "--http", service.http, "--token", "a+b/c")
        await page.fill("#label", "from the page")
        await page.press("#label", "Enter")
        await expect(page.locator("#baseline option")).to_contain_text(["from the page (45 s)", "wash (45 s)", "TTL 1"])
        rig.play(messages[45:])
        await expect(page.locator("#health")).to_have_text("Ended, 60 s")
        await expect(page.locator("#verdict")).to_contain_text(re.compile("Cannot tell for .*edges"))


async def test_the_report_of_a_table_without_positions_shows_its_edge_and_time_course(page, cli, tmp_path):
    spikes = [pair for m in culture(60) for pair in zip(m["samples"] / 10_000, m["channels"], strict=True)]
    table = tmp_path / "dish.csv"
    table.write_text("time_s,channel\n" + "".join(f"{t},e{c}\n" for t, c in spikes), encoding="utf-8")
    await asyncio.to_thread(cli, "analyze", table, "--out", tmp_path / "out", "--window", 20, "--every", 10)
    await page.goto((tmp_path / "out/dish/report.html").as_uri())
    await page.select_option("#kind", "connectome")
    await expect(page.locator("#evidence")).to_contain_text("e0 appears to excite e1")
    await expect(page.locator("#trends figure:visible")).to_have_count(4)
    await expect(page.locator("#headline .mean_sttc")).to_contain_text(re.compile(r"Synchrony\d"))
    await expect(page.locator("#measures")).to_contain_text("Hubs")
    await expect(page.locator("#views")).not_to_contain_text(re.compile("[a-z]_[a-z]|undefined,|NaN"))


async def test_names_stay_text_on_the_page(page):
    layout = grid(4, labels=[MARKUP] * 16, wells=[MARKUP] * 15 + ["other"])
    names = {"stream": MARKUP, "notes": [MARKUP], "cautions": [MARKUP]}
    state = state_of(result(EDGES[:2], layout, well=MARKUP, **names), result([], layout, well="other", **names))
    state.add_mark(MARKUP, "1", MARKUP, 60)
    async with serving(state, problems=[MARKUP]) as client:
        await page.goto(str(client.make_url("/")))
        await expect(page.locator("#evidence")).to_contain_text(MARKUP)
        await expect(page.locator("#lost")).to_be_visible()
        await expect(page.locator("img")).to_have_count(0)
        for figure in ("#chip", "#plate", "#trend-ei"):
            assert "</script>" in "".join(ElementTree.fromstring((await saved(page, figure, "SVG"))[1]).itertext())


async def test_the_report_needs_no_server_and_saves_figures_for_a_paper(page, tmp_path):
    layout = grid(4, labels=[MARKUP, *range(1, 16)])
    graph, connectome = result(EDGES, layout), result(EDGES[:1], layout, kind="connectome")
    write_report(
        tmp_path / "report.html",
        name=f"dish 1{MARKUP}",
        results=[graph, connectome, coactivity([], layout)],
        settings=Settings(min_z=3.25),
        trend=[result(EDGES, end_s=end_s).summary() for end_s in (30, 60)],
        raster=(np.array([1.0, 2.0, 9.0]), np.array([0, 3, 3])),
        correlograms=dict.fromkeys(shown_edges(graph), (LAGS_MS, np.where(LAGS_MS == 0, 100, 5))),
        notes=["3 spikes were stored twice."],
        controls={"all": {"graph": "A copy without connections has no edge."}},
        marks=[(45.0, "wash")],
        observed={"all": [(0, 3), (8, 60)]},
    )
    await page.goto((tmp_path / "report.html").as_uri())
    await page.select_option("#kind", "graph")
    await expect(page.locator("#name")).to_have_text(f"dish 1{MARKUP}")
    await expect(page.locator("#control")).to_contain_text("A copy without connections has no edge.")
    await expect(page.locator("#course")).to_contain_text("wash")
    await expect(page.locator(".unobserved")).to_have_count(2)
    await expect(page.locator("#raster .burst")).to_have_count(1)
    await expect(page.locator("#problems")).to_have_text("3 spikes were stored twice.")
    await expect(page.locator("#methods-text")).to_contain_text(f"streamconn {__version__}")
    await expect(page.locator("main")).not_to_contain_text(re.compile("null(?! dev)|(?<!are )undefined|NaN"))
    await expect(page.locator("#settings tr")).to_have_count(len(Settings.__struct_fields__))
    await expect(page.locator("#settings")).to_contain_text(re.compile("--min-z[^-]*3.25"))
    await expect(page.locator("figure:visible")).to_have_count(10)
    await expect(page.locator("#marking")).to_be_hidden()
    await expect(page.locator("#evidence")).to_contain_text("one neuron seen twice")

    name, content = await saved(page, "#chip", "SVG")
    drawing = ElementTree.fromstring(content)
    assert re.fullmatch(r"dish_1[\w.-]*-graph-chip\.svg", name) and "dish 1" in "".join(drawing.itertext())
    assert len(drawing.findall(".//*[@class='edge excitatory']")) == 2
    _, png = await saved(page, "#chip", "PNG")
    assert (png[1:4], struct.unpack(">I", png[16:20])) == (b"PNG", (3600,))

    await page.mouse.click(*await along_edge(page, "inhibitory", 0))
    await expect(page.locator("#edges td:first-child")).to_have_text(["15 → 3"])
    await expect(page.locator("#correlogram")).to_contain_text("Correlogram: 15 → 3")
    await page.click("#all-edges")
    await page.select_option("#kind", "connectome")
    await expect(page.locator("#chip .edges .edge")).to_have_count(1)
