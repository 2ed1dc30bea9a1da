"""The examples in the manual work."""

import re
import shutil
import subprocess

import spec_compiler
from tests.brokers.deployment import GUIDEWATCH
from tests.cases import EXAMPLE, ROOT, SEPSIS, accepts
from tests.tracking.cases import HOUR, last
from worker.events.record import checked_event, decode_record


def block(page, language, starting=""):
    text = (ROOT / "docs" / page).read_text()
    return re.search(rf"^```{language}\n({re.escape(starting)}.*?)^```", text, re.S | re.M)[1]


def test_the_library_example_and_its_public_names(monkeypatch):
    monkeypatch.chdir(ROOT)
    variables = {}
    exec(block("records.md", "python"), variables)
    assert variables["assessments"][0].cost_best == 5
    manual = (ROOT / "docs" / "records.md").read_text()
    assert [name for name in spec_compiler.__all__ if f"`{name}" not in manual] == []


def test_the_event():
    assert checked_event(decode_record(block("records.md", "json").encode())).id == "e5"


def test_the_specifications(monitor_of, tmp_path):
    shutil.copy(EXAMPLE / "peptic_ulcer.pnml", tmp_path)
    assert list(monitor_of("s.toml", block("specifications.md", "toml")).costs) == [
        "PU",
        "C",
        "order",
    ]
    declare = monitor_of("m.decl", block("specifications.md", "", "activity"))
    assert not accepts(declare, [("Potassium test", {"level": 6, "ward": "Ward B"})])
    ltl = monitor_of("m.ltl", block("specifications.md", "", "[]("))
    assert accepts(ltl, [("Test", {"level": 5}), ("Review", {"by": "consultant"})])


def test_the_windows_and_the_related_values(monitor_of):
    timed = monitor_of("m.decl", block("deadlines.md", "", "Response[ER"))
    given = [("ECG", {}, 0), ("Amoxicillin", {}, 0)]
    assert [last(timed, *given, ("Warfarin", {}, h * HOUR)).cost_now for h in (48, 49)] == [1, 0]
    related = monitor_of("m.decl", block("deadlines.md", "", "Response[Order"))
    (advice,) = last(related, ("Order", {"drug": "heparin", "dose": 5, "user": 1}, 0)).recommended
    assert f"`{advice.when}`" in (ROOT / "docs" / "deadlines.md").read_text()


def test_overdue_care_and_its_escalation(monitor_of):
    monitor = monitor_of("s.toml", block("continuous.md", "toml", 'mode = "continuous"\n\n'))
    late = last(monitor, ("Triage", {}, 0), ("Note", {}, HOUR + 1))
    assert [(each.activity, each.overdue) for each in late.recommended] == [
        ("Antibiotics", True),
        ("Call", False),
    ]


def test_a_ban_that_is_lifted(monitor_of):
    monitor = monitor_of("s.toml", block("continuous.md", "toml", 'mode = "continuous"\nunp'))
    bled, healed, given = ("Bleed", {}, 0), ("Healed", {}, 1), ("Warfarin", {}, 2)
    assert [last(monitor, *each, given).cost_spent for each in ([bled], [bled, healed])] == [15, 0]


def test_the_rules_about_the_patient(monitor_of):
    monitor = monitor_of("s.toml", block("patient-state.md", "toml"))
    given = [("Diagnosis", {"problem": "AF"}, 0), ("Start", {"drug": "warfarin"}, 0)]
    started = last(monitor, *given)
    assert [each.when for each in started.banned] == ["drug in nsaid"]
    assert [each.activity for each in started.recommended] == ["INR"]
    breached = last(monitor, *given, ("Start", {"drug": "ibuprofen"}, 0))
    assert [(step.activity, step.attributes) for step in breached.plan] == [
        ("Stop", {"drug": "ibuprofen"})
    ]


def test_the_advice_on_morphine(monitor_of):
    monitor = monitor_of("s.toml", block("advice.md", "toml"))
    given, slow = ("Start", {"drug": "morphine"}, 0), ("Breaths", {"rate": 5}, 1)
    found = [last(monitor, given), last(monitor, given, slow)]
    assert [[(e.activity, e.example["drug"], e.urgent) for e in a.recommended] for a in found] == [
        [("Start", "senna", False)],
        [("Stop", "morphine", True)],
    ]
    assert found[1].cost_best == 0


def test_the_readme_shows_what_the_example_gives():
    ward = ROOT / "examples" / "ward"
    assert block("../README.md", "toml") in (ward / "spec.toml").read_text()
    command = [*GUIDEWATCH, "replay", ward / "spec.toml", ward / "patients.jsonl"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert " ".join(block("../README.md", "", "    4").split()) in " ".join(output.split())


def test_the_audit_is_that_of_the_example():
    command = [*GUIDEWATCH, "replay", SEPSIS / "spec.toml", SEPSIS / "patients.jsonl"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert output.endswith(block("commands.md", "", "Applied to"))


def test_the_first_specification(tmp_path):
    """Saves each file as the page says, and compares what each command prints."""
    page = (ROOT / "docs" / "first-specification.md").read_text()
    pattern = r"`([\w.]+)`:\n\n```\w*\n(.*?)```|```console\n\$ guidewatch ([^\n]*)\n(.*?)```"
    commands = []
    for name, content, command, shown in re.findall(pattern, page, re.S):
        if name:
            with (tmp_path / name).open("a") as file:
                file.write(content)
        else:
            commands.append(arguments := command.split())
            ran = subprocess.run(
                [*GUIDEWATCH, *arguments], capture_output=True, text=True, cwd=tmp_path, check=True
            )
            assert (ran.stdout.split(), ran.stderr) == (shown.split(), "")
    assert [each[0] for each in commands] == ["check", "test", "replay"]


def test_every_link_leads_to_a_file_and_a_heading():
    links = [
        (page.parent / path if path else page, anchor)
        for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
        for path, anchor in re.findall(r"[^\[]\]\(([^)#]*)#?([^)]*)\)", page.read_text())
    ]
    assert links
    for path, anchor in links:
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().replace("`", ""), re.M)
            assert anchor in [each.lower().replace(" ", "-") for each in headings], path
