"""A Dask cluster started as its users would, with an explicit host for every listener."""

import contextlib
import json
import subprocess
import sys
from pathlib import Path

from shell import until

DASK = str(Path(sys.executable).with_name("dask"))


@contextlib.contextmanager
def open_dask(folder, hosts, extra=(), scheduler=()):
    """`hosts` has (address, command prefix) for each worker; the scheduler runs on the first."""
    note = folder / "scheduler.json"
    with contextlib.ExitStack() as stack:

        def start(role, index, *arguments):
            host, prefix = hosts[index]
            prefix = [*prefix, *scheduler] if role == "scheduler" else prefix
            quiet = ["--host", host, "--no-dashboard", "--dashboard-address", f"{host}:0", *extra]
            log = folder / f"{role}-{index}.log"
            with log.open("w") as output:
                process = subprocess.Popen([*prefix, DASK, role, *arguments, *quiet], stdout=output, stderr=output)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process, log

        def await_line(started, words):
            process, log = started
            until(lambda: words in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()

        start("scheduler", 0, "--port", "0", "--scheduler-file", str(note))
        options = ["--scheduler-file", str(note), "--no-nanny", "--nthreads", "1", "--local-directory", str(folder)]
        workers = [start("worker", index, *options) for index in range(len(hosts))]
        for worker in workers:
            await_line(worker, "Registered to")
        yield json.loads(note.read_text())["address"], [process for process, _ in workers]
