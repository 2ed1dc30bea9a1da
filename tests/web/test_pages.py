"""The report and the live pages, in headless Chromium."""

import json
import re
import subprocess
from collections import Counter
from html import escape

import pytest
from playwright.sync_api import expect, sync_playwright

from spec_compiler import load
from tests.brokers.deployment import GUIDEWATCH, eventually, fetch
from tests.cases import EXAMPLE, ROOT, SEPSIS, continuous, manifest, pnml, program, run
from tests.cli.advised import ONE_OR_TWO, advised, entry, stop
from tests.cli.told import assert_told, by_case
from tests.revisions.cases import ALLERGY, ANTIBIOTICS, POTASSIUM, Case
from tests.tracking.cases import HOUR, at, last
from worker.web import pages
from worker.web.history import timeline_of
from worker.web.listing import Listing, Row
from worker.web.report import _Row

pytestmark = pytest.mark.xdist_group("browser")

NASTY = '</td><script>document.title = "x"</script><img src="x" onerror="alert(1)">&amp;\u202e'


@pytest.fixture(scope="module")
def browser():
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    executable = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=flags)


@pytest.fixture
def page(browser):
    """Fails the test if a page breaks its own policy, or asks for more than pages."""
    page, faults = browser.new_page(), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda r: r.resource_type in ("document", "fetch") or faults.append(r.url))
    yield page
    page.close()
    assert faults == []


def replay(*arguments):
    command = [*GUIDEWATCH, "replay", *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


@pytest.fixture
def report(page, tmp_path):
    def opened(spec, log):
        done = replay(spec, log, "--html", tmp_path / "report.html")
        assert done.returncode == 0, done.stderr
        page.goto((tmp_path / "report.html").as_uri())
        return page

    return opened


def test_the_report_marks_the_moment_of_each_conflict_with_and_without_colour(report):
    page = report(EXAMPLE / "spec.toml", EXAMPLE / "patients.jsonl")
    assert page.locator(".figures b").all_inner_texts() == ["3", "23", "0", "3", "38"]
    assert page.locator("summary b").all_inner_texts() == ["patient-3", "patient-2", "patient-1"]
    case = page.locator("details").last
    assert case.locator("th.lane").all_inner_texts() == ["PU", "VT", "C", "order"]
    (moment,) = case.locator("tr.moment").all()
    assert re.search(r"Intervention decision.*◆ Conflict.*Cost 5", moment.inner_text(), re.S)
    assert moment.locator(".clash").all_inner_texts() == ["△", "△", "○"]
    assert case.locator("tr").last.locator(".lane").all_inner_texts() == ["●", "✕", "●", "●"]
    looks = case.locator("td.lane").evaluate_all(
        "cells => cells.map(cell => [cell.innerText, getComputedStyle(cell).backgroundColor])"
    )
    assert len(set(map(tuple, looks))) == len({colour for _, colour in looks}) == 4


def test_the_report_shows_breaches_overdue_care_and_the_audit_and_fits_a_phone(report):
    page = report(SEPSIS / "spec.toml", SEPSIS / "patients.jsonl")
    assert page.locator(".figures b").all_inner_texts() == ["3", "19", "1", "3", "0", "2", "40"]
    audit = page.locator("section tr", has_text="Lactate measured")
    assert audit.locator(".number").all_inner_texts() == ["3", "1", "2", "66.7%"]
    never, late, _ = page.locator("details").all()
    assert never.locator("td:last-child").all_inner_texts()[-4:] == ["△", "✕", "!", "✕"]
    assert "Admission IC lactate overdue for 56 min" in never.inner_text()
    assert re.search("IV Antibiotics was due by.*Done late.*35 min after", late.inner_text(), re.S)
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_of_many_components_the_report_shows_all_that_came_to_harm(report, write):
    spec = write("m.decl", "\n".join(f"Existence[a{n}]" for n in range(30)))
    log = "\n".join(json.dumps({"case_id": "p", "activity": f"a{n}"}) for n in range(2, 30))
    lanes = report(spec, write("log.jsonl", log)).locator("th.lane").all_inner_texts()
    assert (len(lanes), lanes[:2]) == (12, ["Existence[a0]", "Existence[a1]"])


def test_a_long_summary_is_folded_but_whole(report, write):
    spec = write("m.decl", "\n".join(f"Existence[a{n}]" for n in range(30)))
    page = report(spec, write("log.jsonl", '{"case_id": "p", "activity": "a0"}'))
    assert page.locator("section td:first-child:visible").count() == 8
    page.get_by_text("21 more").click()
    assert page.locator("section td:first-child:visible").count() == 29


def test_users_text_stays_text(report, write):
    test = f"{json.dumps(NASTY)} && {json.dumps(NASTY)} == {json.dumps(NASTY)}"
    components = {
        NASTY: {"formula": f"F ({test})", "description": NASTY, "source": NASTY},
        f"{NASTY}2": {"formula": f"G (go -> G !({test}))"},
    }
    spec = write("s.toml", manifest({"name": NASTY}, **components))
    events = [{"activity": "go"}, {"activity": NASTY, "attributes": {NASTY: NASTY}}]
    log = write("<b>.jsonl", "\n".join(json.dumps({"case_id": NASTY} | e) for e in events))
    page, monitor = report(spec, log), load(spec)
    (assessment,) = run(monitor, ["go"])
    listing = Listing([Row.of(assessment, b"")], 1, [])
    listing.cases[0].case_id = NASTY
    for html in (
        page.content(),
        pages.case(assessment, monitor),
        pages.open_cases(listing, monitor),
        pages.refusal(NASTY, NASTY),
    ):
        page.goto("about:blank")
        page.set_content(html)
        assert page.locator("script, img").count() == html.count("<main>")  # the list's own
        assert NASTY.replace("\u202e", "\\u202e") in page.inner_text("body")


def test_a_case_page_shows_deadlines_and_waits(page, monitor_of):
    rules = manifest(
        ban="Not Response[a, b] | | |0,48,h", due="Response[a, c] | | |0,1,h", b="Existence[b]"
    )
    monitor = monitor_of("s.toml", rules)
    page.set_content(pages.case(last(monitor, ("a", {}, 0)), monitor))
    sections = page.locator("section", has=page.locator("li")).all()
    assert {
        s.locator("h2").inner_text(): s.locator(".badge").all_inner_texts() for s in sections
    } == {
        "Do next": ["after 2026-03-13 00:00", "due by 2026-03-11 01:00"],
        "Banned": ["until 2026-03-13 00:00"],
        "One plan that reaches the best cost": ["after 2026-03-13 00:00"],
    }


def test_pages_show_a_choice_as_one_item_and_urgent_steps_above_overdue_care(page, monitor_of):
    rule = {"declare": "Absence[x]", "description": NASTY}
    monitor = monitor_of("s.toml", continuous(r=rule, late="Response[a, b] | | |0,1,h"))
    entries = stop("a", "r", due=at(3 * HOUR)), stop("b", "r"), stop(NASTY, "r", unchecked=True)
    assessment = advised(
        *entries,
        entry("Start", "c", "r"),
        ways={"r": ONE_OR_TWO},
        like=last(monitor, ("a", {}, 0), ("c", {}, 2 * HOUR)),
        breaches={"r": 1},
    )
    timeline = pages.template("timeline.html").render(
        rows=[_Row(assessment, {}, None, 0)], lanes=[], kinds=Counter(), monitor=monitor
    )
    nasty = NASTY.replace("\u202e", "\\u202e")
    for html, items in ((pages.case(assessment, monitor), ".advice li"), (timeline, "dd")):
        page.goto("about:blank")
        page.set_content(html)
        assert [" ".join(each.split()) for each in page.locator(items).all_inner_texts()] == [
            f'ONE of these {nasty} either Stop with drug == "a" due by 2026-03-11 03:00 '
            f'or Stop with drug == "b" AND Stop with drug == "{nasty}" '
            "(NOT checked against the other rules)",
            f'Start with drug == "c" {nasty}',
        ]
        assert re.search("Do now.*ONE of.*Overdue.*Do next", page.inner_text("body"), re.S)
        assert page.locator("script, img").count() == 0
    page.goto("about:blank")
    page.set_content(pages.open_cases(Listing([Row.of(assessment, b"")], 1, []), monitor))
    now, overdue, due, _ = page.locator(".cases td div").all_inner_texts()
    assert now == f"Do now: end the breach of {nasty} (r)"
    assert overdue.startswith("Overdue")
    assert due == "Stop, or an alternative, is due by 2026-03-11 03:00"


def test_a_case_page_has_the_timeline_with_all_that_was_struck_and_overridden(page, monitor_of):
    case = Case(monitor_of("s.toml", continuous(abx=ANTIBIOTICS, k=POTASSIUM, allergy=ALLERGY)))
    case.chart(0, "Triage")
    case.chart(0, "Potassium", {"value": 7.1, NASTY: NASTY, "raw": [1]}, id=NASTY)
    case.step(2, "Allergy", id="a")
    case.chart(2, "Pulse")
    case.chart(0.5, "Antibiotics")
    case.chart(None, "Potassium", {"value": 4.1}, id="k2", replaces=NASTY)
    case.chart(3, retracts="a")
    shown = case.chart(4, override={"component": "abx", "reason": NASTY, "by": "u42"})
    page.set_content(pages.case(shown, case.monitor, None, timeline_of(case.state)))
    rows = page.locator(".history tr").all()
    assert [" ".join(row.locator(".badge").all_inner_texts()).split()[:1] for row in rows] == [
        *(["Override"], [], [], ["Retracted"], ["Withdrawn"], ["Withdrawn"]),
        *(["Charted"], ["Corrects"], ["Replaced"], []),
    ]
    for place in (rows[0], page.locator(".note.warn")):
        assert NASTY[:-1] in place.inner_text()
        assert "by u42" in place.inner_text()
    assert "value = 7.1" in rows[-2].locator("s").inner_text()
    assert page.locator("script, img").count() == 0


def test_live_pages_go_by_the_clock_for_overdue_care_and_bans(page, monitor_of):
    due = {"declare": "Response[a, b] | | |0,1,h", "severity": "critical", "description": NASTY}
    rules = continuous(due=due, ban="Not Response[c, c] | | |0,4,h")
    monitor = monitor_of("s.toml", rules)
    assessment = last(monitor, ("a", {}, 0), ("c", {}, HOUR), ("c", {}, 2 * HOUR))
    listing = Listing([Row.of(assessment, b"", ["due"])], 1, [])
    for hours, length, is_banned in [
        (0, "1 h", True),
        (6, "5 h", True),
        (6.5, "5 h 30 min", False),
    ]:
        now = at(hours * HOUR)
        for html in (pages.open_cases(listing, monitor, now), pages.case(assessment, monitor, now)):
            page.goto("about:blank")
            page.set_content(html)
            text = page.inner_text("body")
            assert f"Critical Overdue for {length}: {NASTY[:-1]}" in text
            assert re.search(r"2\sbreaches", text)
            assert ("until 2026-03-11 06:00" in text) == is_banned
    assert page.locator("td:nth-child(n + 3)").all_inner_texts() == [
        *("1", "○ nothing owed"),
        *("1", "! overdue"),
    ]


@pytest.mark.parametrize(
    ("source", "is_link"),
    [
        ('https://example.org/a?b=1&c="2"', True),
        ("HTTP://example.org", True),
        ("javascript:alert(1)//https://example.org", False),
        ("//example.org", False),
        ("https://example.org, page 4", False),
        ("Ward manual", False),
    ],
)
def test_an_alert_shows_its_grounds_and_links_only_to_the_web(page, monitor_of, source, is_link):
    rule = {"formula": "G !(Dose && mg > 5)", "severity": "critical", "source": source}
    monitor = monitor_of("s.toml", manifest(rule=rule))
    page.set_content(pages.case(last(monitor, ("Dose", {"mg": 9}, 0)), monitor))
    assert page.inner_text(".note").startswith("Critical Violation")
    assert page.locator(".ground").all_inner_texts() == [
        "Evidence: Dose mg = 9 at 2026-03-11 00:00 (event 1)",
        f"Source: {source}",
    ]
    links = [link.get_attribute("href") for link in page.locator(".note a").all()]
    assert links == [source] * is_link


def test_a_critical_violation_is_never_folded_among_others(page, monitor_of):
    grave = {"declare": "Absence[a]", "severity": "critical"}
    monitor = monitor_of("s.toml", manifest(**dict.fromkeys("wxyz", "Absence[a]"), grave=grave))
    page.set_content(pages.case(run(monitor, ["a"])[0], monitor))
    assert page.locator(".note b").all_inner_texts() == ["Critical", "Violation", "4 violations"]


@pytest.mark.parametrize("folder", [EXAMPLE, SEPSIS])
def test_the_report_shows_all_advice_as_it_changes(report, folder):
    spec, log = folder / "spec.toml", folder / "patients.jsonl"
    page, records = report(spec, log), replay(spec, log, "--json").stdout.splitlines()
    for case_id, story in by_case(map(json.loads, records)).items():
        case = page.locator("details", has=page.get_by_text(case_id, exact=True))
        rows = case.locator("td.event").evaluate_all(
            """cells => cells.map(cell => {
                let title;
                return [...cell.querySelectorAll("dt, dd")].flatMap(each => each.tagName == "DT"
                    ? (title = each.textContent, []) : [[title, each.textContent]]);
            })"""
        )
        assert_told(story, rows, load(spec).descriptions)


def test_a_case_of_another_version_is_not_shown_with_the_costs_of_this_one(page, monitor_of):
    old, new = (
        monitor_of("s.toml", manifest(rule={"declare": "Existence[b]", "cost": cost}))
        for cost in (3, 77)
    )
    for monitor, cells, notes in ((old, ["rule", "3"], 0), (new, ["rule"], 1)):
        page.set_content(pages.case(run(old, ["a"])[0], monitor))
        assert page.locator("td").all_inner_texts() == [*cells, "△ still to do"]
        assert page.get_by_text("Another version").count() == notes


def test_the_report_never_replaces_an_input_and_goes_with_json(write, tmp_path):
    log = write("log.jsonl", (EXAMPLE / "patients.jsonl").read_text())
    assert replay(EXAMPLE / "spec.toml", log, "--html", log).returncode == 2
    assert replay(EXAMPLE / "spec.toml", log, "--html", tmp_path / "no/r.html").returncode == 2
    done = replay(EXAMPLE / "spec.toml", log, "--html", tmp_path / "r.html", "--json")
    assert len(done.stdout.splitlines()) == 26
    assert (tmp_path / "r.html").read_text().count("<details") == 3


def test_the_list_is_renewed_under_what_is_being_typed_and_says_when_it_is_not(browser):
    monitor, page = load(EXAMPLE / "spec.toml"), browser.new_page()
    counts = iter([1, 2, None, 3])

    def answer(route):
        if (count := next(counts)) is None:
            return route.fulfill(status=503)
        html = pages.open_cases(Listing([], count, []), monitor)
        return route.fulfill(content_type="text/html", body=html)

    page.route("**/*", answer)
    page.clock.install()
    page.goto("http://localhost/cases")
    page.get_by_label("Case id").click()
    for key, count, is_stale in [("p", 2, False), ("1", 2, True), ("7", 3, False)]:
        page.keyboard.type(key)
        page.clock.fast_forward(30_000)
        expect(page.locator("main")).to_contain_text(f"of {count} open cases")
        expect(page.get_by_text("Not current")).to_be_visible(visible=is_stale)
    assert page.get_by_label("Case id").input_value() == "p17"
    page.close()


def test_the_demo_serves_simulated_patients(page):
    command = [*GUIDEWATCH, "demo", "--serve", "--port", "0"]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as demo:
        try:
            address = next(line for line in demo.stdout if "/cases" in line).split()[-1]
            eventually(lambda: json.loads(fetch(address)[1]).get("open"))
            page.clock.install()
            page.goto(address.removesuffix("cases"))
            with page.expect_response(address) as renewal:  # the server's policy allows it
                page.clock.fast_forward(30_000)
            assert renewal.value.request.resource_type == "fetch"
            name = page.locator("td a").first.inner_text()
            page.set_viewport_size({"width": 380, "height": 700})
            assert page.evaluate("document.querySelector('section').scrollWidth") <= 380
            page.get_by_role("link", name=name, exact=True).click()
            assert page.inner_text("h1") == name
            page.get_by_role("link", name="Open cases").click()
            page.get_by_label("Case id").fill("patient-2")
            page.get_by_role("button", name="Open").click()
            page.wait_for_url("**/cases/patient-2")
            assert page.inner_text("h1") == "patient-2"
            assert "Peptic ulcer guideline" in page.inner_text("table")
        finally:
            demo.terminate()
    assert demo.returncode == 0
    with pytest.raises(OSError, match="refused"):
        fetch(address)


def test_the_pictures_of_check(page, write, tmp_path):
    loop = [("a", "start", "p"), (escape(NASTY), "p", "p"), ("again", "p", "start")]
    write("n.pnml", pnml(*loop, ("b", "p", "end", 'guard="x\' &gt; 1"'), ("", "start", "end")))
    rules = {"N": {"file": "n.pnml"}, NASTY: "Absence[b]"}
    example = {"include": [str(EXAMPLE / "spec.toml")]}
    command = [*GUIDEWATCH, "check", write("s.toml", manifest(example, **rules)), "--html"]
    refused = subprocess.run([*command, tmp_path / "n.pnml"], capture_output=True, text=True)
    assert "is an input" in refused.stderr
    subprocess.run([*command, tmp_path / "c.html"], capture_output=True, check=True)
    page.goto((tmp_path / "c.html").as_uri())

    assert page.locator("script, img").count() == 0
    assert "C + PU + VT\nafter Helicobacter pylori test →" in page.inner_text("body")
    net = page.get_by_label("The net of N")
    counts = [net.locator(each).count() for each in ("rect", "circle", "path[marker-end]")]
    assert counts == [5, 4, 10]  # the end has two circles
    assert "if x' > 1" in net.text_content()
    # No shape covers another, leaves the picture, or is too small for its words.
    faults = page.evaluate("""() => [...document.querySelectorAll('svg')].flatMap(svg => {
      const box = each => each.getBoundingClientRect(), shapes = [...svg.querySelectorAll('g > g')];
      const inside = (a, b) =>
        a.left >= b.left && a.right <= b.right && a.top >= b.top && a.bottom <= b.bottom;
      const meet = (a, b) =>
        a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
      return shapes.filter(shape => !inside(box(shape), box(svg))
        || shapes.some(other => other !== shape && meet(box(shape), box(other)))
        || [...shape.parentNode.querySelectorAll('text')].some(t => !inside(box(t), box(shape)))
      ).map(shape => shape.parentNode.textContent);
    })""")
    assert faults == []
