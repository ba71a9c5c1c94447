"""A relay on loopback that limits the speed of uploads, and can cut them off."""

import socket
import threading
import time
from contextlib import contextmanager, suppress

import httpx


class SlowLink:
    def __init__(self, port, bytes_per_second):
        self.cuts = 0
        """How many more connections to cut, each after a megabyte."""
        self._port, self._rate, self._turn = port, bytes_per_second, threading.Lock()

    def serve(self, listener):
        with suppress(OSError):
            while near := listener.accept()[0]:
                far = socket.create_connection(("127.0.0.1", self._port))
                for ends in ((near, far, True), (far, near, False)):
                    threading.Thread(target=self._relay, args=ends, daemon=True).start()

    def _relay(self, source, target, is_upload):
        sent = 0
        with suppress(OSError):
            while chunk := source.recv(1 << 16):
                if is_upload:
                    with self._turn:
                        time.sleep(len(chunk) / self._rate)
                        if (sent := sent + len(chunk)) > 1 << 20 and self.cuts:
                            self.cuts -= 1
                            break
                target.sendall(chunk)
        for end in (source, target):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        source.close()


@contextmanager
def slow_link(url, bytes_per_second):
    """The link, and the URL to use in place of the server's."""
    link = SlowLink(httpx.URL(url).port, bytes_per_second)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=link.serve, args=(listener,), daemon=True).start()
        yield link, f"http://127.0.0.1:{listener.getsockname()[1]}"
        listener.shutdown(socket.SHUT_RDWR)
