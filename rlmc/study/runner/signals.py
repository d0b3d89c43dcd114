"""The signals that ask a command to clear up and stop."""

import signal


def stopping() -> list[signal.Signals]:
    """Return SIGINT and SIGTERM, and SIGHUP unless the system lacks it or `nohup` ignores it."""
    found = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        found.append(signal.SIGHUP)
    return found
