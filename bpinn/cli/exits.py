"""How a command ends."""

import signal

FAILED, NO_SERVICE, INTERRUPTED = 1, 3, 130
EXIT_CODES = (
    f"Exit codes: 0 done, {FAILED} refused or failed, 2 wrong command line, "
    f"{NO_SERVICE} no usable service, {INTERRUPTED} interrupted."
)


def stop_once_on_signals() -> None:
    """Treat every request to end like Ctrl-C, and let nothing interrupt the cleanup."""
    names = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
    # Under nohup, a closed terminal is meant to be ignored.
    names = [n for n in names if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]

    def stop(*_: object) -> None:
        for name in names:
            signal.signal(name, signal.SIG_IGN)
        raise KeyboardInterrupt

    for name in names:
        signal.signal(name, stop)
