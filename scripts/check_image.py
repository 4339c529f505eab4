"""Check that the image builds, serves the README's request, and passes its own health check.

Uses Docker if an engine answers, and else Buildah. The one argument, if given, is the base image.
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from scripts.check_install import ENVIRONMENT, ROOT, answer, readme_request, run, wait_until_ready

README_INDEX = 0.51632
#: The Dockerfile has an ARG for each.
PIP_SETTINGS = "PIP_INDEX_URL", "PIP_EXTRA_INDEX_URL", "PIP_TRUSTED_HOST", "PIP_DEFAULT_TIMEOUT"


class Docker:
    """The container has its own network, and its port is published on loopback."""

    def __init__(self, scratch: Path, port: int, cleanup: ExitStack) -> None:
        self.name, self.port, self.cleanup = f"sbgia-check-{port}", port, cleanup

    def build(self, options: list[str]) -> dict[str, Any]:
        call("docker", "build", "--tag", self.name, *options)
        self.cleanup.callback(run, "docker", "rmi", self.name)
        return json.loads(run("docker", "image", "inspect", self.name))[0]["Config"]

    def serve(self, command: list[str]) -> list[str]:
        address = f"127.0.0.1:{self.port}"
        publish = "--publish", f"{address}:8000", "--env", f"SBGIA_PUBLISHED_AT={address}"
        run("docker", "create", "--init", "--name", self.name, *publish, self.name, *command)
        self.cleanup.callback(run, "docker", "rm", "--force", self.name)
        return ["docker", "start", "--attach", self.name]

    def inside(self, command: list[str]) -> list[str]:
        return ["docker", "exec", self.name, *command]


class Buildah:
    """The container shares the host's network, so its commands get another address and port."""

    def __init__(self, scratch: Path, port: int, cleanup: ExitStack) -> None:
        self.name, self.port, self.cleanup = f"sbgia-check-{port}", port, cleanup
        # A store of its own leaves the user's images alone, whatever driver they have.
        store = f"--root={scratch / 'store'}", f"--runroot={scratch / 'state'}"
        self.buildah = "buildah", "--storage-driver=vfs", *store

    def build(self, options: list[str]) -> dict[str, Any]:
        # Without root, only Buildah can delete the files of the image's users.
        self.cleanup.callback(run, *self.buildah, "rmi", "--all", "--force")
        # The OCI format would drop the health check.
        build = "build", "--isolation=chroot", "--format=docker", "--tag", self.name
        call(*self.buildah, *build, *options)
        image = json.loads(run(*self.buildah, "inspect", "--type=image", self.name))
        return image["Docker"]["config"]

    def serve(self, command: list[str]) -> list[str]:
        run(*self.buildah, "from", "--pull-never", "--name", self.name, self.name)
        self.cleanup.callback(run, *self.buildah, "rm", self.name)
        return self.inside(command)

    def inside(self, command: list[str]) -> list[str]:
        local = [w.replace("0.0.0.0", "127.0.0.1").replace("8000", str(self.port)) for w in command]
        return [*self.buildah, "run", "--isolation=chroot", self.name, "--", *local]


def call(*command: str) -> None:
    subprocess.run(command, env=ENVIRONMENT, stdin=subprocess.DEVNULL, check=True)


def succeeds(command: list[str]) -> bool:
    try:
        subprocess.run(command, env=ENVIRONMENT, capture_output=True, timeout=60, check=True)
    except (OSError, subprocess.SubprocessError):
        return False
    return True


def choose_tool() -> type[Docker | Buildah]:
    if succeeds(["docker", "info"]):
        return Docker
    if shutil.which("buildah"):
        return Buildah
    sys.exit("No Docker engine answers, and Buildah is not installed.")


def build_options(base: str) -> list[str]:
    options = [f"--build-arg=BASE_IMAGE={base}"] if base else []
    # Only the name is given, since an index's URL may hold a password.
    options += [f"--build-arg={name}" for name in PIP_SETTINGS if ENVIRONMENT.get(name)]
    if certificates := ENVIRONMENT.get("PIP_CERT"):
        options.append(f"--secret=id=pip-cert,src={certificates}")
    return [*options, f"--file={ROOT / 'docker/Dockerfile'}", str(ROOT)]


@contextmanager
def running(command: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    """Start the service. Its log is shown only if the check fails."""
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            command, env=ENVIRONMENT, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
            start_new_session=True,
        ) as process,
    ):  # fmt: skip
        try:
            yield process
        except BaseException:
            log.seek(0)
            sys.stderr.write(log.read().decode(errors="replace"))
            raise
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)


def check(tool: Docker | Buildah, base: str) -> str:
    image = tool.build(build_options(base))
    with running(tool.serve(image["Cmd"])) as server:
        wait_until_ready(tool.port, server)
        user = run(*tool.inside(["id", "-u"])).strip()
        if user == "0" or user != image["User"]:
            sys.exit(f"the container runs as user {user}, not as an unprivileged one of its own")
        curl = readme_request((ROOT / "README.md").read_text(encoding="utf-8"))
        index = answer(curl, tool.port)["index"]
        if round(index, 5) != README_INDEX:
            sys.exit(f"the index is {index}, and the README says {README_INDEX}")
        call(*tool.inside(image["Healthcheck"]["Test"][1:]))
    return f"user {user}, index {index}, healthy"


def main(base: str = "") -> None:
    tool = choose_tool()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    try:
        with tempfile.TemporaryDirectory() as scratch, ExitStack() as cleanup:
            outcome = check(tool(Path(scratch), port, cleanup), base)
    except subprocess.CalledProcessError as error:
        sys.exit(str(error))
    print(f"OK {tool.__name__}: {outcome}")


if __name__ == "__main__":
    main(*sys.argv[1:])
