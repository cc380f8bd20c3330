"""Small actors, and nodes on loopback, for the tests of the runtimes."""

import socket

from diht_actors import Actor, Message


class Number(Message):
    value: int


class Logging(Actor):
    """It stops when a neighbour has."""

    messages = (Number,)

    def __init__(self):
        self.log = []

    def on_disconnect(self, peer):
        self.stop()


def listeners(ids):
    """A bound socket for each id, and their addresses."""
    sockets = {id: socket.create_server(("127.0.0.1", 0)) for id in ids}
    return sockets, {id: one.getsockname() for id, one in sockets.items()}
