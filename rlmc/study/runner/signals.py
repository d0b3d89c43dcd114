"""The signals that ask a command to clear up and stop."""

import signal


def stopping() -> list[signal.Signals]:
    """SIGINT, SIGTERM and SIGHUP, unless the system lacks the last or `nohup` ignores it."""
    hangup = getattr(signal, "SIGHUP", None)
    heeded = [hangup] if hangup and signal.getsignal(hangup) != signal.SIG_IGN else []
    return [signal.SIGINT, signal.SIGTERM, *heeded]
