"""Changing the specification, or the topics, under open cases."""

import shutil

import pytest
from confluent_kafka.admin import AdminClient, NewTopic

from spec_compiler import Event, load
from tests.brokers.deployment import Deployment, by_case
from tests.cases import EXAMPLE
from tests.stream.traffic import assert_topic_equals_replay, patients
from worker.cli.spec import write_files

pytestmark = pytest.mark.xdist_group("behaviour")

BOTH_DRUGS = ["Amoxicillin therapy", "Warfarin therapy"]


@pytest.fixture
def spec(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "spec") / "spec.toml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_new_costs_and_descriptions_apply_at_once(app, spec):
    app.publish([Event("p", BOTH_DRUGS[0])])
    worker = app.start(spec=spec)
    app.assessments(1)
    worker.terminate()
    edit(spec, "cost = 15", "cost = 40")
    edit(spec, "risk of bleeding", "haemorrhage")
    app.publish([Event("p", BOTH_DRUGS[1])])
    app.start(spec=spec)
    after = app.assessments(2)[1]
    assert (after["seq"], after["spec"]) == (2, load(spec).fingerprint)
    assert 'haemorrhage" (C) can no longer be met (cost 40)' in after["alerts"][0]["message"]


def test_open_cases_finish_under_the_version_they_began_with(app, spec):
    old = load(spec).fingerprint
    app.publish([Event("old", BOTH_DRUGS[0])])
    worker = app.start(spec=spec)
    app.assessments(1)
    worker.terminate()
    edit(spec, "Not Co-Existence[Amoxicillin therapy", "Not Co-Existence[Aspirin")
    edit(spec.with_name("peptic_ulcer.pnml"), "Peptic ulcer evaluation", "Endoscopy")
    new = load(spec).fingerprint

    app.publish([Event("old", BOTH_DRUGS[1]), Event("old", end=True), Event("old", "Aspirin")])
    app.publish([Event("new", drug) for drug in BOTH_DRUGS])
    app.start(spec=spec)
    cases = by_case(app.assessments(6))
    assert [each["spec"] for each in cases["old"]] == [old, old, old, new]
    assert [each["spec"] for each in cases["new"]] == [new, new]
    assert cases["old"][1]["components"]["C"] == "permanently_violated"
    assert cases["new"][1]["components"]["C"] == "temporarily_satisfied"


def test_a_new_app_id_rebuilds_every_case_from_the_events(app, spec, tmp_path):
    events = list(patients(50))
    app.publish(events)
    app.start()
    assert_topic_equals_replay(app, events)
    edit(spec, "Not Co-Existence", "Not Succession")
    with Deployment(app.address, tmp_path, events_topic=app.topics.events) as rebuilt:
        rebuilt.start(spec=spec)
        assert_topic_equals_replay(rebuilt, events, spec)


def test_partitions_are_settable_and_a_changelog_that_forgets_is_refused(app):
    admin = AdminClient({"bootstrap.servers": app.address})
    admin.create_topics([NewTopic(app.topics.changelog, 2)])[app.topics.changelog].result()
    worker = app.start("--partitions", 2, "--replication-factor", 1)
    assert worker.process.wait(60) == 2
    assert "set cleanup.policy=compact" in worker.log()
    assert len(admin.list_topics().topics[app.topics.events].partitions) == 2

    worker = app.start("--app-id", f"{app.app_id}-wide", "--replication-factor", 99)
    assert worker.process.wait(60) == 1
    assert "replication factor" in worker.log().lower()


def test_state_that_cannot_be_read_stops_the_worker_and_loses_nothing(app):
    app.publish([Event("p", "first")])
    worker = app.start()
    app.assessments(1)
    worker.terminate()
    (good,) = [each for each in app.records(app.topics.changelog) if each.key() == b"p"]

    def store(value):
        writer = app.writer()
        writer.send(app.topics.changelog, b"p", value, good.partition())
        writer.flush()

    store(b"\x92\x63\xc2")
    app.publish([Event("p", "second")])
    worker = app.start()
    assert worker.process.wait(60) == 2
    assert "a later release" in worker.log()
    store(good.value())
    app.start()
    assert_topic_equals_replay(app, [Event("p", "first"), Event("p", "second")])


def test_an_auditor_gets_the_files_behind_each_alert_though_only_costs_changed(app, spec, tmp_path):
    files = []
    for count, (old, new) in enumerate([("= 15", "= 40"), ("= 40", "= 41")], start=1):
        edit(spec, f"cost {old}", f"cost {new}")
        files.append({each.name: each.read_bytes() for each in spec.parent.glob("*.[tp][on]ml")})
        app.publish([Event("p", BOTH_DRUGS[0])])
        worker = app.start(spec=spec)
        made_by = [each["spec"] for each in app.assessments(count)]
        worker.terminate()
    assert [line.split()[0] for line in app.command("spec").stdout.splitlines()] == made_by
    for fingerprint, expected in zip(made_by, files, strict=True):
        folder = tmp_path / fingerprint
        main = app.command("spec", fingerprint, "--output", folder).stdout.strip()
        assert {each.name: each.read_bytes() for each in folder.iterdir()} == expected
        assert load(main).fingerprint == fingerprint
    assert "cost = 40" in app.command("spec", made_by[0]).stdout
    for arguments, cause in [
        (["0" * 16], "has no specification"),
        ([made_by[0], "-o", folder], "not empty"),
    ]:
        refused = app.command("spec", *arguments)
        assert (refused.returncode, cause in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("stored", "written"),
    [
        (["spec.toml", "nets/a.pnml"], ["spec.toml", "nets/a.pnml"]),
        (["/etc/ward/spec.toml", "/etc/ward/../a.pnml"], ["ward/spec.toml", "a.pnml"]),
        (["../../spec.toml", "../../../a.pnml"], ["up/spec.toml", "a.pnml"]),
        (["spec.toml", "/etc/passwd"], ["spec.toml", "etc/passwd"]),
    ],
)
def test_stored_files_keep_their_places_and_stay_in_the_folder(tmp_path, stored, written):
    places = write_files({path: path.encode() for path in stored}, tmp_path / "out")
    assert list(places.values()) == [tmp_path / "out" / path for path in written]
    assert [place.read_text() for place in places.values()] == stored
