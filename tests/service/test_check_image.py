"""The commands of `make check-image`, with stand-ins for Docker and Buildah."""

import re

import pytest

from scripts import check_image
from scripts.check_image import ROOT, Buildah, Docker

# Writes down its arguments, and fails for the command that FAILS names.
STAND_IN = """#!/bin/sh
echo "$*" >> "$CALLS"
[ "$1" != "$FAILS" ] || exit 1
case "$1" in
  image) echo '[{"Config": {"User": "10001", "Cmd": ["serve"],
                            "Healthcheck": {"Test": ["CMD", "probe"]}}}]' ;;
  exec) if [ "$3" = id ]; then echo 10001; else [ "$3" != "$FAILS" ]; fi ;;
esac
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Leave only the named stand-ins on the path, and give the file of their calls."""

    def install(*tools, fails="", index=0.5163204, **settings):
        for tool in tools:
            (tmp_path / tool).write_text(STAND_IN)
            (tmp_path / tool).chmod(0o755)
        environment = {"PATH": str(tmp_path), "CALLS": str(tmp_path / "calls"), "FAILS": fails}
        monkeypatch.setenv("PATH", str(tmp_path))
        monkeypatch.setattr(check_image, "ENVIRONMENT", environment | settings)
        monkeypatch.setattr("scripts.check_install.ENVIRONMENT", environment | settings)
        monkeypatch.setattr(check_image, "wait_until_ready", lambda port, server: server.wait())
        monkeypatch.setattr(check_image, "answer", lambda curl, port: {"index": index})
        return tmp_path / "calls"

    return install


def test_it_needs_docker_or_buildah(install):
    install()
    with pytest.raises(SystemExit, match="Buildah is not installed"):
        check_image.choose_tool()


@pytest.mark.parametrize(("fails", "tool"), [("", Docker), ("info", Buildah)])
def test_docker_is_used_only_if_its_engine_answers(install, fails, tool):
    install("docker", "buildah", fails=fails)
    assert check_image.choose_tool() is tool


def test_docker_publishes_on_loopback_and_cleans_up(install):
    calls = install("docker")
    check_image.main("some/base")
    text = calls.read_text()
    steps = " ".join(line.split()[0] for line in text.splitlines())
    assert steps == "info build image create start exec exec rm rmi"
    assert "--build-arg=BASE_IMAGE=some/base" in text
    assert re.search(r"--publish 127\.0\.0\.1:\d+:8000", text)


@pytest.mark.parametrize(
    ("fault", "message"), [({"fails": "probe"}, "probe"), ({"index": 0.4}, "the README says")]
)
def test_a_wrong_answer_or_bad_health_fails_and_still_cleans_up(install, fault, message):
    calls = install("docker", **fault)
    with pytest.raises(SystemExit, match=message):
        check_image.main()
    assert [line.split()[0] for line in calls.read_text().splitlines()[-2:]] == ["rm", "rmi"]


def test_pips_settings_reach_the_build_but_no_command_line(install):
    install(PIP_INDEX_URL="https://me:secret@mirror.invalid", PIP_CERT="ca.pem")
    options = check_image.build_options("")
    assert options[:2] == ["--build-arg=PIP_INDEX_URL", "--secret=id=pip-cert,src=ca.pem"]
    declared = re.findall(r"^ARG (PIP_\w+)", (ROOT / "docker/Dockerfile").read_text(), re.MULTILINE)
    assert tuple(declared) == check_image.PIP_SETTINGS


def test_the_expected_index_is_the_readmes():
    assert f'"index": {check_image.README_INDEX},' in (ROOT / "README.md").read_text("utf-8")
