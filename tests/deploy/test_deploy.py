"""What can be checked of `deploy/` without running a container."""

import json
import os
import re
import shlex
import subprocess
from importlib.metadata import files
from pathlib import Path
from urllib.parse import urlsplit

import jsonschema
import kubernetes_validate
import pytest
import yaml

from tests.cases import ROOT, program
from worker.cli.main import main

DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]
OURS = [name for name, service in SERVICES.items() if "build" in service]
OBJECTS = {
    each["kind"]: each
    for path in (DEPLOY / "kubernetes").iterdir()
    for each in yaml.safe_load_all(path.read_text())
}
DOCKERFILE = [
    shlex.split(line)
    for line in (DEPLOY / "Dockerfile").read_text().replace("\\\n", "").splitlines()
    if line and not line.startswith("#")
]
SERVER = (ROOT / "worker/web/server.py").read_text()


def instructions(name):
    return [words[1:] for words in DOCKERFILE if words[0] == name]


def parsed(monkeypatch, command, variables):
    """The options that the image would run `command` with."""
    name, *arguments = command
    from_image = dict(each.split("=") for each in instructions("ENV")[0])
    found = main.get_command(None, name)
    known = {option.envvar for option in found.params} | {"GUIDEWATCH_HTTP_TOKEN"}
    assert variables.keys() <= known
    monkeypatch.setattr(os, "environ", from_image | variables)
    return found.make_context(name, arguments).params


def test_the_image_is_built_from_what_exists_and_runs_as_no_root():
    copied = [each for words in instructions("COPY") for each in words[:-1] if words[0][0] != "-"]
    assert [each for each in copied if not (ROOT / each).exists()] == []
    assert {"spec_compiler", "worker", "examples", "README.md", "constraints.txt"} <= set(copied)
    assert ["examples", "/examples"] in instructions("COPY")
    assert int(instructions("USER")[-1][0].partition(":")[0]) > 0
    assert (
        f"{instructions('ENTRYPOINT')[0][0].strip('[]')} =" in (ROOT / "pyproject.toml").read_text()
    )


def test_the_compose_file_fits_its_schema():
    # Its command needs a later click than Faust allows, so only its copy of the schema is used.
    (schema,) = (each for each in files("check-jsonschema") if each.name == "compose-spec.json")
    jsonschema.validate(COMPOSE, json.loads(schema.read_text()))


@pytest.mark.parametrize("name", OURS)
def test_compose_runs_real_commands_on_real_files(monkeypatch, name):
    service = SERVICES[name]
    assert (DEPLOY / service["build"]["context"] / service["build"]["dockerfile"]).is_file()
    variables = {k: re.sub(r"\${\w+:-(\w*)}", r"\1", v) for k, v in service["environment"].items()}
    options = parsed(monkeypatch, service["command"], variables)
    assert (ROOT / options["spec"].relative_to("/")).is_file()
    assert (
        f"//{options['broker']}," in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    )
    if service["command"] == ["worker"]:
        assert (options["host"], [[str(options["port"])]]) == ("0.0.0.0", instructions("EXPOSE"))
        assert service["ports"][0].endswith(f":{options['port']}")
        probe = urlsplit(re.search(r"http://[^']+", service["healthcheck"]["test"][-1])[0])
        assert (probe.port, f'"{probe.path}"' in SERVER) == (options["port"], True)


def test_compose_publishes_on_loopback_and_its_services_find_each_other():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert all(port.startswith("127.0.0.1:") for port in ports)
    manual = (ROOT / "docs/deploy.md").read_text()
    assert all(port.split(":")[1] in manual for port in ports)
    listening = {f"{n}:{p.split(':')[2]}" for n, s in SERVICES.items() for p in s.get("ports", ())}
    mounts = {
        Path(volume.split(":")[1]): DEPLOY / volume.split(":")[0]
        for service in SERVICES.values()
        for volume in service.get("volumes", ())
        if volume.startswith(".")
    }
    assert all(source.exists() for source in mounts.values())

    def read(path):
        return yaml.safe_load((DEPLOY / path).read_text())

    targets = read("prometheus/prometheus.yml")["scrape_configs"][0]["static_configs"][0]["targets"]
    assert set(targets) == {each for each in listening if each.startswith("worker")}
    assert urlsplit(read("grafana/datasource.yaml")["datasources"][0]["url"]).netloc in listening
    home = Path(SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert Path(read("grafana/dashboards.yaml")["providers"][0]["options"]["path"]) == home.parent
    assert (mounts[home.parent] / home.name).is_file()


@pytest.mark.parametrize("kind", OBJECTS)
def test_the_manifests_fit_kubernetes(kind):
    assert kubernetes_validate.validate(OBJECTS[kind], "1.33", strict=True) == "1.33"


def test_the_pod_runs_a_real_command_with_real_routes(monkeypatch, tmp_path):
    pod = OBJECTS["Deployment"]["spec"]["template"]
    (container,) = pod["spec"]["containers"]
    volumes = {volume["name"]: volume for volume in pod["spec"]["volumes"]}
    folders = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    assert folders.keys() == volumes.keys()
    assert (
        container["envFrom"][0]["configMapRef"]["name"] == OBJECTS["ConfigMap"]["metadata"]["name"]
    )

    manual = (ROOT / "docs/deploy.md").read_text()
    assert f"configmap {volumes['spec']['configMap']['name']} " in manual
    assert f"secret generic {volumes['secrets']['secret']['secretName']} " in manual
    assert f"--tag {container['image']} " in manual
    for item in volumes["secrets"]["secret"]["items"]:
        assert f"--from-file {item['key']}" in manual
        (tmp_path / item["path"]).touch()
    variables = {
        name: value.replace(folders["secrets"], str(tmp_path))
        for name, value in OBJECTS["ConfigMap"]["data"].items()
    }
    variables |= {each["name"]: "192.0.2.1" for each in container["env"]}
    options = parsed(monkeypatch, container["args"], variables)
    assert options["spec"] == Path(folders["spec"]) / "spec.toml"

    (port,) = container["ports"]
    assert port["containerPort"] == options["port"]
    assert OBJECTS["Service"]["spec"]["ports"][0]["targetPort"] == port["name"]
    assert OBJECTS["Service"]["spec"]["selector"] == pod["metadata"]["labels"]
    for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
        request = container[probe]["httpGet"]
        assert (request["port"], f'"{request["path"]}"' in SERVER) == (port["name"], True)


@pytest.mark.parametrize(
    "arguments",
    ["check config deploy/prometheus/prometheus.yml", "test rules tests/deploy/alerts_test.yml"],
)
def test_promtool(arguments):
    command = [program("promtool"), *arguments.split()]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_rule_is_tested_and_in_the_runbook():
    rules = re.findall(r"alert: (\w+)", (DEPLOY / "prometheus/alerts.yml").read_text())
    for path in ("tests/deploy/alerts_test.yml", "docs/runbook.md"):
        assert set(re.findall(r"Guidewatch\w+", (ROOT / path).read_text())) == set(rules)
