"""The Dockerfile's own commands, run in a clean folder as a user other than root. No image is built."""

import json
import os
import pwd
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pytest

from checkout import ROOT, copy_of_project, run
from servers import Process, Service, free_port

# What pip needs to reach its index from this machine.
INHERITED = re.compile(r"PIP_.*|.*_PROXY|SSL_CERT_.*|REQUESTS_CA_BUNDLE", re.IGNORECASE)


def stages():
    """Each stage's instructions, after those of the stage that it starts from."""
    found = {}
    for line in (ROOT / "Dockerfile").read_text().replace("\\\n", "").splitlines():
        verb, _, rest = line.partition(" ")
        if verb == "FROM":
            parent, _, name = rest.split()
            instructions = found[name] = list(found.get(parent, []))
        elif verb.isupper():
            instructions.append((verb, rest))
    return found


class Image:
    """A folder that stands for the image's root, and a stranger who works in it."""

    def __init__(self, root):
        self.root, self.workdir, self.commands = root, root, {}
        self.user = pwd.getpwnam("nobody") if os.geteuid() == 0 else pwd.getpwuid(os.geteuid())
        ids = [f"--reuid={self.user.pw_uid}", f"--regid={self.user.pw_gid}", "--clear-groups"]
        # setpriv still has root's rights while it finds its command, and env has not.
        self.as_user = ["setpriv", *ids, "env"] if os.geteuid() == 0 else []
        for name in ("bin", "data", "tmp"):
            (root / name).mkdir()
        (root / "bin/python").symlink_to(self._python())
        self.context = copy_of_project(root / "context")
        self.environment = {name: value for name, value in os.environ.items() if INHERITED.fullmatch(name)}
        self.environment |= {"PATH": f"{root}/bin:/usr/bin:/bin", "HOME": str(root / "tmp")}
        # Most of what is installed is never imported, so Python makes the bytecode as it goes.
        self.environment["PIP_COMPILE"] = "false"

    def _python(self):
        """Root's own Python may be out of the stranger's reach."""
        probe = "import ensurepip, sys; sys.exit(sys.version_info < (3, 11))"
        for python in (os.path.realpath(sys.executable), "/usr/bin/python3"):
            if not subprocess.run([*self.as_user, python, "-c", probe], capture_output=True, check=False).returncode:
                return python
        return (pytest.fail if os.environ.get("CI") else pytest.skip)("no Python with venv that another user can run")

    def rooted(self, text):
        return re.sub(r"/(opt/forecache|build|data|tmp)\b", lambda path: f"{self.root}{path[0]}", text)

    def follow(self, instructions):
        for verb, rest in instructions:
            rest = self.rooted(rest)
            if verb == "ENV":
                for name, _, value in (pair.partition("=") for pair in shlex.split(rest)):
                    self.environment[name] = value.replace("$PATH", self.environment["PATH"])
            elif verb == "WORKDIR":
                self.workdir = Path(rest)
                self.workdir.mkdir()
            elif verb == "COPY":
                self._copy(*rest.split())
            # Making the image's user is the one command that needs root.
            elif verb == "RUN" and not rest.startswith("useradd"):
                run("chown", "-hR", f"{self.user.pw_uid}:{self.user.pw_gid}", self.root)
                self.run("sh", "-ec", rest)
            elif verb in ("ENTRYPOINT", "CMD", "HEALTHCHECK"):
                self.commands[verb] = json.loads(rest[rest.index("[") :])

    def _copy(self, *names):
        *sources, target = names
        if sources[0].startswith("--from="):
            # The stages share this folder, so it is there already. But a layer keeps only whole seconds.
            assert sources[1:] == [target]
            for path in Path(target).rglob("*"):
                os.utime(path, (0, int(path.lstat().st_mtime)), follow_symlinks=False)
            return
        allowed = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
        for name in sources:
            assert name in allowed
            (partial(shutil.copytree, symlinks=True) if (self.context / name).is_dir() else shutil.copy)(
                self.context / name, self.workdir / target
            )

    def run(self, *command):
        return run(*self.as_user, *command, cwd=self.workdir, env=self.environment)


class Container(Service):
    def __init__(self, image, log):
        self.image = image
        self.connect(int(image.environment["FORECACHE_PORT"]), image.environment["FORECACHE_ADMIN_TOKEN"])
        variables = [f"{name}={value}" for name, value in image.environment.items()]
        command = [*image.as_user, "env", "-i", *variables, *image.commands["ENTRYPOINT"], *image.commands["CMD"]]
        Process.__init__(self, command, log)


@pytest.mark.timeout(600)
def test_it_installs_and_starts_without_compiling_as_a_user_who_cannot_write_to_it(tmp_path):
    with tempfile.TemporaryDirectory(prefix="forecache-image-") as folder:
        os.chmod(folder, 0o755)
        image, dockerfile = Image(Path(folder)), stages()
        assert list(dockerfile)[-1] == "service"
        image.follow(dockerfile["build"])
        for path in (image.workdir, image.context):
            shutil.rmtree(path)
        image.workdir = image.root
        image.follow(dockerfile["service"])
        run("chmod", "-R", "a-w", image.root / "opt")
        image.environment |= {"FORECACHE_PORT": str(free_port()), "FORECACHE_HOST": "127.0.0.1"}
        image.environment |= {"FORECACHE_ADMIN_TOKEN": "secret", "NUMBA_DEBUG_CACHE": "1"}

        with pytest.raises(AssertionError, match="ConnectionRefusedError"):
            image.run(*image.commands["HEALTHCHECK"])
        with Container(image, tmp_path / "container.log") as container:
            assert Path(f"/proc/{container.process.pid}").stat().st_uid != 0
            image.run(*image.commands["HEALTHCHECK"])
            deployment = container.deployment("a")
            deployment.put({"caches": {"edge": {"capacity": 2}}, "slot": {"requests": 1}})
            deployment.send("requests", {"requests": [{"object": "a", "size": 1}, {"object": "b"}, {"object": "a"}]})
            assert deployment.get("stats", exact=True)["hit_ratio"] == pytest.approx(1 / 3)
            assert container.stop() == 0

    lines = container.log.read_text().splitlines()
    numba = {line.split()[2] for line in lines if line.startswith("[cache] data")}
    assert numba == {"loaded"}
    messages = [json.loads(line)["message"] for line in lines if not line.startswith("[cache]")]
    assert (messages[0], messages[-1]) == ("starting", "stopped")
