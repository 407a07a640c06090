"""What the supervisor of a worker counts as its memory."""

import subprocess
import sys

from gmcg_cli._harness.supervisor import _Memory
from tests.helpers import wait_for

WORKER = "import sys; held = b'x' * 200_000_000; print(flush=True); sys.stdin.read()"
LAUNCHER = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {WORKER!r}])"


def test_the_memory_of_a_launchers_child_counts():
    with subprocess.Popen([sys.executable, "-c", LAUNCHER], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as launcher:
        launcher.stdout.readline()
        memory = _Memory(launcher.pid)
        wait_for(lambda: memory.exceeds(150e6), 20)
        assert not memory.exceeds(300e6)
