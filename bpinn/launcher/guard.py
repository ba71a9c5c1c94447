"""Ends the service's processes if the launcher dies without doing so.

The launcher writes "+PID" or "-PID" lines for each process group that it starts or has reaped.
However it ends, the pipe closes.
"""

import os
import signal
import sys
from contextlib import suppress

if __name__ == "__main__":
    groups: set[int] = set()
    for line in sys.stdin:
        (groups.add if line[0] == "+" else groups.discard)(int(line[1:]))
    # All stop before any dies, or a worker would log that it has lost its broker.
    for how in (signal.SIGSTOP, signal.SIGKILL):
        for group in groups:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(group, how)
