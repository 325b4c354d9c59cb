"""Starts `qpserve api` and `qpserve worker` as forks of a process that has done their imports.

Importing takes most of the time that either needs to start. A fork is a process of its own, which
runs the real command line with its own settings, so tests share the imports and nothing else.
"""

import gc
import json
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from threading import Lock

ONE_BLAS_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "OMP", "MKL")}


class Template:
    """The process that is forked for one role. It starts when first asked for a fork."""

    def __init__(self, role, env):
        # The command sets these before NumPy loads, which here would be too late.
        self._role, self._env = role, env | ONE_BLAS_THREAD
        self._popen, self._lock = None, Lock()

    def suits(self, env):
        """The kernels are already loaded, so a fork cannot be given another cache."""
        return env.get("QPSERVE_CACHE_DIR") == self._env.get("QPSERVE_CACHE_DIR")

    def fork(self, env, folder, log_path):
        return Fork(self, self.ask(env=env, folder=str(folder), log_path=str(log_path)))

    def ask(self, **request):
        with self._lock:
            self._popen = self._popen or subprocess.Popen(
                [sys.executable, "-P", __file__, self._role],
                env=self._env,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            print(json.dumps(request), file=self._popen.stdin, flush=True)
            answer = self._popen.stdout.readline()
        assert answer, f"the template of `qpserve {self._role}` has exited"
        return json.loads(answer)

    def close(self):
        if self._popen is not None:
            self._popen.communicate()


class Fork:
    """As much of `Popen`'s interface as the tests need."""

    def __init__(self, template, pid):
        self._template, self.pid, self.returncode = template, pid, None

    def poll(self):
        if self.returncode is None:
            self.returncode = self._template.ask(pid=self.pid)
        return self.returncode

    def wait(self, timeout=float("inf")):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired(f"process {self.pid}", timeout)
            time.sleep(0.01)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)


def _load(role):
    import_module("qpserve.cli.servers")
    if role == "api":
        import_module("qpserve.service.server")
    else:
        worker = import_module("qpserve.workers.main")
        worker.load_engines(worker.BASIC_ENGINES)
    gc.freeze()


def _answer_requests():
    """Returns only in a fork, with its request. No fork outlives the end of the input."""
    living = set()
    # After Ctrl-C the tests still ask about their forks, as they stop them.
    on_ctrl_c = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        for request in map(json.loads, sys.stdin):
            if "pid" in request:
                ended, status = os.waitpid(request["pid"], os.WNOHANG)
                living.discard(ended)
                answer = os.waitstatus_to_exitcode(status) if ended else None
            elif answer := os.fork():
                living.add(answer)
            else:
                living.clear()
                signal.signal(signal.SIGINT, on_ctrl_c)
                return request
            print(json.dumps(answer), flush=True)
    finally:
        for pid in living:
            os.kill(pid, signal.SIGKILL)
    sys.exit()


def _run(role, env, folder, log_path):
    with open(os.devnull) as nothing, open(log_path, "ab") as log:
        for descriptor, file in enumerate((nothing, log, log)):
            os.dup2(file.fileno(), descriptor)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    # This was worked out from the template's environment.
    tempfile.tempdir = None
    sys.argv[1:] = [role]
    runpy.run_module("qpserve", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _load(sys.argv[1])
    _run(sys.argv[1], **_answer_requests())
