"""Running ejnet as a user's shell would."""

import json
import os
import select
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parent.parent
EJNET = str(Path(sys.executable).with_name("ejnet"))


class Shell:
    def __init__(self, folder):
        self.folder = folder
        self.home = folder / "home"
        path = f"{Path(EJNET).parent}{os.pathsep}{os.environ['PATH']}"
        self.env = {**os.environ, "EJNET_HOME": str(self.home), "PATH": path}
        self.env["PYTHONHASHSEED"] = "0"  # or each run of a program in virtual time would start Python again to set it
        self.command = [EJNET]
        self._started = []

    def run(self, *arguments, code=0, **options):
        """Runs ejnet to its end, and checks its exit code and that it showed no traceback of ours."""
        options = {"text": True, "stdin": subprocess.DEVNULL} | options
        done = subprocess.run(
            [*self.command, *map(str, arguments)],
            cwd=self.folder,
            env=self.env,
            capture_output=True,
            check=False,
            **options,
        )
        assert done.returncode == code, (done.stdout, done.stderr)
        assert "/launcher/" not in str(done.stderr) and "/ejnode/" not in str(done.stderr), done.stderr
        return done

    def json(self, *arguments, code=0, **options):
        return json.loads(self.run(*arguments, "--json", code=code, **options).stdout)

    def refused(self, *arguments, **options):
        """The one line with which bad input is turned away."""
        done = self.run(*arguments, code=2, **options)
        assert not done.stdout
        assert len(done.stderr.splitlines()) == 1, done.stderr
        return done.stderr

    def start(self, *arguments, command=(EJNET,), **options):
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        process = subprocess.Popen(
            [*command, *map(str, arguments)], cwd=self.folder, env=self.env, text=True, **pipes | options
        )
        self._started.append(process)
        return process

    def stop_all(self):
        for process in self._started:
            process.kill()
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout, process.stderr)):
                pipe.close()


def is_gone(pid):
    if sys.platform == "linux":
        try:
            return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
        except (FileNotFoundError, ProcessLookupError):
            return True
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True, check=False)
    return state.stdout.strip()[:1] in ("", "Z")


def await_exit(pid):
    """Waits for a process that is not our child."""
    if not hasattr(os, "pidfd_open"):
        until(lambda: is_gone(pid))
        return
    try:
        fd = os.pidfd_open(pid)
    except ProcessLookupError:
        return
    try:
        poller = select.poll()
        poller.register(fd, select.POLLIN)
        assert poller.poll(60_000), f"process {pid} is still there"
    finally:
        os.close(fd)


def until(condition):
    """For what another process does with no event to wait on. The test's own timeout ends a wait in vain."""
    while not (result := condition()):
        time.sleep(0.02)
    return result
