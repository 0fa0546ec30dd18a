"""End a command promptly after Ctrl-C.

Python raises `KeyboardInterrupt` only between its own steps, so not while XLA compiles. A thread therefore hears the
signal too, and ends the process if the command has not done so within a moment.
"""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from typing import NoReturn

from fdjax.cli.reports import status

EXIT_STATUS = 130
_GRACE_S = 0.5  # for the command to unwind by itself, which removes its unfinished files
heard = threading.Event()
_speaking = threading.RLock()
_last_words: Callable[[], None] | None = None


def before_ending(last_words: Callable[[], None] | None) -> None:
    """Name what to save and print if Ctrl-C comes from now on. It may run in another thread, and must not compile."""
    global _last_words
    with _speaking:
        _last_words = last_words


def say_last_words() -> None:
    with _speaking:
        last_words = _last_words
        before_ending(None)
        if last_words is not None:
            last_words()


def end() -> NoReturn:
    """Python's own exit would wait for a compiler that is still at work."""
    with _speaking:
        try:
            say_last_words()
        finally:
            status.line.hide()
            for stream in (sys.stdout, sys.stderr):
                with contextlib.suppress(OSError):
                    stream.flush()
            os._exit(EXIT_STATUS)


def _listen(receiver: socket.socket, sender: socket.socket) -> None:
    with receiver, sender:
        while receiver.recv(1)[0] != signal.SIGINT:
            pass
        heard.set()
        time.sleep(_GRACE_S)
        end()


def watch() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores the signal
        receiver, sender = socket.socketpair()
        sender.setblocking(False)
        signal.set_wakeup_fd(sender.fileno())
        threading.Thread(target=_listen, args=(receiver, sender), daemon=True).start()
