"""Makes Ctrl-C end a command promptly, whatever it is computing.

Python acts on a signal only between the bytecodes of its main thread, and waits for its other threads before it exits.
Compiled code can delay either for minutes. Ending the process is safe at any moment, as a killed run loses nothing.
"""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress

GRACE_SECONDS = 1.5  # to stop in the ordinary way, which also records the interrupt in the run's history
EXIT_CODE = 128 + signal.SIGINT
_SHOW_CURSOR = b"\x1b[?25h\n"  # which progress bars hide


def exit_soon_after_ctrl_c() -> None:
    """Start a thread that ends the process if it outlives an interrupt. Call it once, on the main thread."""
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach(), warn_on_full_buffer=False)  # written to at once, even in compiled code
    threading.Thread(target=_watch, args=(receiver,), name="ctrl-c", daemon=True).start()


def _watch(signals: socket.socket) -> None:
    while (number := signals.recv(1)) != bytes([signal.SIGINT]):
        if not number:
            return
    time.sleep(GRACE_SECONDS)
    with suppress(OSError, ValueError):
        if sys.stderr.isatty():
            os.write(sys.stderr.fileno(), _SHOW_CURSOR)
    os._exit(EXIT_CODE)
