"""Loaded into every Python process of the tests: refuse to reach anything but this machine."""

import sys


def _only_loopback(event, arguments):
    if event == "socket.getaddrinfo":
        host = arguments[0]
    elif event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    else:
        return
    if host not in ("127.0.0.1", "localhost", "::1", None):
        # Not an Exception, so that no library can catch it and carry on.
        raise SystemExit(f"a test tried to reach {host}")


sys.addaudithook(_only_loopback)
