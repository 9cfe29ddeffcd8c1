"""What can be told of a deployment from its files."""

import os
import re
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from urllib.request import urlopen

import pytest

from provider.settings import file as settings_file
from provider.system.child_process import tethered
from provider.system.network import free_port
from tests.deploy.compose import CHECKOUT, PROGRAMS, project, run_config
from tests.support.servers.brokers import system_program
from tests.support.waiting import wait_until

DEPLOY = CHECKOUT / "deploy"
VARIANTS = [(), ("postgres",), ("field",), ("field", "postgres"), ("postgres", "field")]
every_variant = pytest.mark.parametrize("variant", VARIANTS, ids="+".join)


@every_variant
def test_each_variant_has_its_services_and_opens_only_what_devices_need(variant):
    services = project(*variant)["services"]
    expected = {"setup", "mosquitto", "provider", "prometheus", "grafana"}
    expected |= {"caddy"} if "field" in variant else {"sim"}
    expected |= {"postgres", "provider2"} if "postgres" in variant else set()
    assert set(services) == expected
    ports = [port for service in services.values() for port in service.get("ports", [])]
    public = {port["published"] for port in ports if port.get("host_ip") != "127.0.0.1"}
    assert public == ({"80", "443", "8883"} if "field" in variant else set())


@every_variant
def test_services_are_pinned_unprivileged_checked_and_restarted(variant):
    for name, service in project(*variant)["services"].items():
        assert "build" in service or re.search(r":v?\d+\.\d+", service["image"]), name
        assert (service["user"], service["cap_drop"]) == ("10001:10001", ["ALL"]), name
        assert service["restart"] == ("no" if name == "setup" else "unless-stopped")
        assert "healthcheck" in service or name in ("setup", "sim")
        for mount in service["volumes"]:
            if mount["type"] == "bind":
                assert mount["read_only"], mount
                assert Path(mount["source"]).exists(), mount


@every_variant
def test_only_the_hubbub_image_decides_who_owns_a_volume(variant):
    whole = project(*variant)
    recipe = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")
    owned = re.search(r"install -d -o 10001 -g 10001 -m 700 (.*)", recipe)[1].split()
    first = {mount["source"]: mount["target"] for mount in whole["services"]["setup"]["volumes"]}
    assert all(first[volume] in owned for volume in whole["volumes"])
    for name, service in whole["services"].items():
        for mount in service["volumes"]:
            if mount["type"] == "volume" and "image" in service:
                assert mount["volume"]["nocopy"], name
                assert mount["source"] != "trial", name


@every_variant
def test_ipv6_visitors_keep_their_addresses_and_grafana_keeps_its_plugin(variant):
    whole = project(*variant)
    ipv6 = {name for name, network in whole["networks"].items() if network.get("enable_ipv6")}
    reached = {name for name, s in whole["services"].items() if ipv6 & set(s.get("networks", []))}
    assert reached == ({"caddy"} if "field" in variant else set())
    grafana = whole["services"]["grafana"]["environment"]
    assert grafana["GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES"] == "false"
    assert grafana["GF_PLUGINS_PREINSTALL_DISABLED"] == "true"
    assert grafana["GF_PLUGINS_PREINSTALL_AUTO_UPDATE"] == "false"


def test_the_image_is_given_all_that_the_wheel_is_built_from():
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", (DEPLOY / "Dockerfile").read_text(), re.M)
    copied = set(" ".join(copies).split())
    described = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    needed = {"pyproject.toml", "hatch_build.py", "package.json", "package-lock.json"}
    needed |= {described["project"]["readme"]}
    needed |= set(described["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"])
    assert needed <= copied
    ignored = (CHECKOUT / ".dockerignore").read_text().splitlines()
    for name in copied:
        assert (CHECKOUT / name).exists(), name
        assert Path(name).parts[0] not in ignored, name


def test_the_example_gives_a_field_trial_that_shares_nothing_with_a_rehearsal():
    example = (DEPLOY / "field.env.example").read_text()
    refused = run_config((), example)
    assert refused.returncode != 0
    assert "set DOMAIN in deploy/.env" in refused.stderr

    filled = example.replace("DOMAIN=", "DOMAIN=noise.example.org") + "HUBBUB_CLOCK_SPEED=60\n"
    field = project(env_text=filled + "HUBBUB_QUOTA_ALPHA=0.1\n")
    settings = settings_file.build({}, field["services"]["provider"]["environment"])
    assert settings.http.public_url == "https://noise.example.org"
    assert (settings.http.trusted_proxies, settings.clock.speed) == (1, 1)
    assert settings.quota.alpha == 0.1
    assert field["volumes"]["trial"]["name"] != project()["volumes"]["trial"]["name"]


def test_caddy_accepts_its_file(tmp_path):
    caddy = system_program("caddy", "caddy")
    done = subprocess.run(
        [caddy, "validate", "--config", DEPLOY / "caddy/Caddyfile", "--adapter", "caddyfile"],
        env={"DOMAIN": "localhost", "HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "not formatted" not in done.stderr


def test_caddy_logs_a_failed_request_without_the_visitor(tmp_path):
    site, nobody, health = free_port(), free_port(), free_port()
    text = (DEPLOY / "caddy/Caddyfile").read_text().replace(":2020", f":{health}")
    text = text.replace("admin off", "admin off\ndefault_bind 127.0.0.1")
    (tmp_path / "Caddyfile").write_text(text.replace("lb_try_duration 10s", ""))
    env = {"DOMAIN": f"http://127.0.0.1:{site}", "PROVIDERS": f"127.0.0.1:{nobody}"}
    log = tmp_path / "log"

    def has_failed():
        with suppress(OSError):
            urlopen(env["DOMAIN"])
        return '"status":502' in log.read_text()

    command = [system_program("caddy", "caddy"), "run", "--config", str(tmp_path / "Caddyfile")]
    with log.open("wb") as file, tethered(command, env={**env, "HOME": str(tmp_path)}, stderr=file):
        wait_until(has_failed)
    assert not re.search("remote_ip|client_ip|User-Agent", log.read_text())


def test_systemd_accepts_the_unit_and_the_drop_in(tmp_path):
    analyze = system_program("systemd-analyze", "systemd")
    unit = (DEPLOY / "systemd/hubbub.service").read_text()
    (tmp_path / "hubbub.service").write_text(unit.replace("/opt/hubbub/bin", str(PROGRAMS)))
    debians = Path("/lib/systemd/system/mosquitto.service")
    if not debians.exists():
        pytest.skip("Mosquitto's unit is not installed (Debian package mosquitto)")
    drop_in = (DEPLOY / "systemd/mosquitto-hubbub.conf").read_text()
    (tmp_path / "mosquitto.service").write_text(debians.read_text() + drop_in)
    done = subprocess.run(
        [analyze, "verify", "--man=no", *tmp_path.iterdir()],
        env=os.environ,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert str(tmp_path) not in done.stderr


def test_the_documented_restore_fails_on_a_bad_file_and_keeps_the_settings(tmp_path):
    script = (CHECKOUT / "docs/trial.md").read_text().split("provider sh -ec '")[1].split("'")[0]
    (tmp_path / "hubbub.toml").write_text("# mine")
    path = {"PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin"}
    done = subprocess.run(
        ["sh", "-ec", script], input=b"junk", cwd=tmp_path, env=path, capture_output=True
    )
    assert done.returncode
    assert b"backup" in done.stderr
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"hubbub.toml": "# mine"}
