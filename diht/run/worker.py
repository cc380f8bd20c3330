"""One agent's process under the `processes` runtime. See processes.py."""

import asyncio
import contextlib
import os
import socket
import sys
import threading
import warnings
from collections.abc import Callable

from diht.agent.agent import Agent
from diht.agent.outcome import EVENTS, Began, Decided, Notice
from diht.deploy.network_file import load_network
from diht.deploy.serve import load_agent, make_node, serve
from diht.errors import InputError, RecoveryWarning
from diht.private.credentials import Credentials
from diht_actors import Message, Node
from diht_actors.actor import Overdue
from diht_transport.codec import Schema
from diht_transport.frames import encode_frames

REPORT_EVERY = 0.25


class Failed(Message):
    text: str
    bad_input: bool


LINE = Schema([*EVENTS, Failed])


class _Worker:
    def __init__(self, line: socket.socket, waits: bool) -> None:
        self._line, self._waits = line, waits
        self._lock = threading.Lock()
        self._go = threading.Semaphore(0)

    def send(self, message: Message) -> None:
        with self._lock, contextlib.suppress(OSError):
            self._line.sendall(b"".join(encode_frames(LINE.encode(message)[0])))

    def _on_event(self, _: int, event: Message) -> None:
        if isinstance(event, Decided):
            self.send(self._agent.report())
        if not isinstance(event, Notice):
            self.send(event)
        if isinstance(event, Began) and self._waits:
            self._go.acquire()  # until this iteration's faults have struck

    def _obey(self, loop: asyncio.AbstractEventLoop, node: Node) -> None:
        actions: dict[str, Callable[..., object]] = {
            "go": self._go.release,
            "cut": lambda peer: node.set_cut(int(peer), True),
            "restore": lambda peer: node.set_cut(int(peer), False),
            "pause": node.pause,  # not SIGSTOP, under which it would outlive a killed parent
            "resume": node.resume,
            "hang": node.hang,
        }
        with contextlib.suppress(OSError, RuntimeError):
            for verb, *arguments in map(str.split, self._line.makefile()):
                loop.call_soon_threadsafe(actions[verb], *arguments)
        os._exit(1)

    def _keep_reporting(self) -> None:
        self.send(self._agent.report())
        self._agent.after(REPORT_EVERY, self._keep_reporting)

    async def run(self, file: str, id: int, listener: socket.socket) -> None:
        network = load_network(file)
        credentials = Credentials(bytes.fromhex(os.environ.pop("DIHT_SECRET")))
        self._agent: Agent = load_agent(network, id, match_names=False, credentials=credentials)[0]
        node = make_node(network, id, self._agent, listener, self._on_event)
        loop = asyncio.get_running_loop()
        threading.Thread(target=self._obey, args=(loop, node), daemon=True).start()
        loop.call_soon(node.post, self._keep_reporting)
        with contextlib.suppress(Overdue):  # it ends as in a crash, and the others go on
            await serve(node)
            self.send(self._agent.report())


def main(file: str, id: str, listener: str, line: str, waits: str) -> None:
    # So that a loss or an algorithm that the parent could import is found here too.
    sys.path += os.environ["DIHT_SEARCH_PATH"].split(os.pathsep)
    warnings.simplefilter("ignore", RecoveryWarning)  # the parent has given them
    worker = _Worker(socket.socket(fileno=int(line)), waits == "1")
    try:
        asyncio.run(worker.run(file, int(id), socket.socket(fileno=int(listener))))
    except Overdue:
        os._exit(1)  # as after a crash, the others go on
    except Exception as error:
        worker.send(Failed(str(error), isinstance(error, InputError)))


if __name__ == "__main__":
    main(*sys.argv[1:])
