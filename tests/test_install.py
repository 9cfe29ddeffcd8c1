"""Hubbub works outside the checkout, with nothing but what its package declares."""

import json
import re
import shutil
import sys
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from uv import find_uv_bin

from tests.support.checkouts import CHECKOUT, copy_checkout, lent_bytecode, run

VENDOR = "provider/web/static/vendor"
LIBRARIES = {"mqtt.js", "leaflet.js", "leaflet.css", "h3.js", "mqtt.LICENSE.txt"}


def pins(name):
    text = (CHECKOUT / "requirements" / name).read_text()
    return re.findall(r"^([\w.-]+)==(\S+)", text, re.MULTILINE)


@pytest.fixture
def source(tmp_path):
    return copy_checkout(tmp_path / "source")


def installed(site):
    """What Hubbub put in this folder, less the installer's own notes."""
    [record] = site.glob("hubbub-*.dist-info/RECORD")
    names = [line.split(",")[0] for line in record.read_text().splitlines()]
    notes = re.compile(r"(\.\./)*bin/|.*-info/(RECORD|direct_url\.json|uv_\w+\.json)$")
    return {name: hash((site / name).read_bytes()) for name in names if not notes.match(name)}


def test_a_wheel_and_git_install_the_same_and_its_demo_runs(source, tmp_path):
    uv, venv, from_git = find_uv_bin(), tmp_path / "venv", tmp_path / "from-git"
    run(uv, "build", "--python", sys.executable, "--out-dir", tmp_path / "dist", cwd=source)
    [wheel] = (tmp_path / "dist").glob("*.whl")
    run(uv, "venv", "--python", sys.executable, venv, cwd=tmp_path)
    install = (uv, "pip", "install", "--python", venv, "--constraints", "requirements/runtime.txt")
    run(*install, "--target", from_git, "--no-deps", f"git+{source.as_uri()}", cwd=source)
    run(*install, wheel, cwd=source)
    shutil.rmtree(source)
    [site] = venv.glob("lib/*/site-packages")
    assert {f"{VENDOR}/{name}" for name in LIBRARIES} <= installed(site).keys()
    assert installed(from_git) == installed(site)

    small = ("--phones", "5", "--slots", "1", "--speed", "1800")
    lent = lent_bytecode(tmp_path / "bytecode", venv)
    report = json.loads(run(venv / "bin/hubbub", "demo", "--json", *small, cwd=tmp_path, **lent))

    assert report["readings_stored"] > 0
    assert report["readings_sent"] == sum(
        report[f"readings_{outcome}"] for outcome in ("stored", "rejected", "duplicate")
    )
    assert report["slots"]
    for slot in report["slots"]:
        assert slot["granted_s"] + slot["burst_s"] <= slot["total_s"] + 1e-6


def test_an_editable_install_gets_the_browser_libraries(source, tmp_path):
    assert not (source / VENDOR).exists()
    where = ("--python", sys.executable, "--target", tmp_path / "site")
    run(find_uv_bin(), "pip", "install", *where, "--no-deps", "--editable", ".", cwd=source)
    assert {path.name for path in (source / VENDOR).iterdir()} >= LIBRARIES
    assert run("git", "status", "--porcelain", cwd=source) == ""


def test_a_32_bit_pi_builds_without_node(source, tmp_path):
    wanted = tomllib.loads((source / "pyproject.toml").read_text())["build-system"]["requires"]
    needs = [
        need.name
        for need in map(Requirement, wanted)
        if not need.marker or need.marker.evaluate({"platform_machine": "armv7l"})
    ]
    assert needs == ["hatchling"]
    uv, venv = find_uv_bin(), tmp_path / "venv"
    run(uv, "venv", "--python", sys.executable, venv, cwd=tmp_path)
    run(uv, "pip", "install", "--python", venv, *needs, cwd=tmp_path)
    run(venv / "bin/python", "-m", "hatchling", "build", "--target", "wheel", cwd=source)
    [wheel] = source.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert "provider/web/static/phone/index.html" in names
    assert not [name for name in names if name.startswith(VENDOR)]


def test_the_browser_libraries_are_pinned_by_hash_and_name_no_address():
    packages = json.loads((CHECKOUT / "package-lock.json").read_text())["packages"]
    wanted = json.loads((CHECKOUT / "package.json").read_text())["dependencies"]
    assert packages.pop("")["dependencies"] == wanted
    assert all("integrity" in entry and "resolved" not in entry for entry in packages.values())


def test_the_pins_cover_pyproject():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    for file, wanted in [
        ("runtime.txt", project["project"]["dependencies"]),
        ("dev.txt", project["dependency-groups"]["dev"]),
        ("build.txt", project["build-system"]["requires"]),
    ]:
        for need in map(Requirement, wanted):
            versions = [v for name, v in pins(file) if name == canonicalize_name(need.name)]
            assert list(need.specifier.filter(versions)), f"{file} lacks {need}; run `make lock`"


@pytest.mark.parametrize("name", ["runtime.txt", "dev.txt", "build.txt"])
def test_the_pins_name_no_address(name):
    text = (CHECKOUT / "requirements" / name).read_text()
    assert not re.search(r"://|^-|\s/", text, re.MULTILINE)
