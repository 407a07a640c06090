import signal
import sys
from typing import NamedTuple

import pytest

from gmcg_cli._cli.app import main
from tests.helpers import strict_json

# A shell's background job ignores Ctrl-C, and the commands that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return strict_json(self.out)

    def refusal(self):
        """The message, after checking that the command failed as bad input should."""
        assert (self.status, self.out) == (2, "")
        (line,) = [line for line in self.err.splitlines() if not line.endswith(" ...")]
        return line


@pytest.fixture
def gmcg(monkeypatch, capfd, tmp_path):
    """Run the command in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*args):
        capfd.readouterr()
        monkeypatch.setattr(sys, "argv", ["gmcg", *map(str, args)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Finished(ended.value.code or 0, *capfd.readouterr())

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)
