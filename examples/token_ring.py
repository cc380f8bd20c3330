"""Actors that have nothing to do with recovery: a token goes round a ring three times.

The same class runs in the simulator, then over TCP: python examples/token_ring.py
"""

import asyncio

from diht_actors import Actor, Message, Simulation, TcpNetwork

SIZE, LAPS = 5, 3
RING = {id: [id % SIZE + 1] for id in range(1, SIZE + 1)}


class Token(Message):
    hops: int


class Runner(Actor):
    messages = (Token,)

    def on_start(self):
        if self.id == 1:
            self.tell(2, Token(1))

    def on_message(self, sender, message):
        if message.hops == SIZE * LAPS:
            self.emit(f"the token is home after {message.hops} hops")
            self.stop()
        else:
            self.tell(self.id % SIZE + 1, Token(message.hops + 1))

    def on_disconnect(self, peer):
        self.stop()


if __name__ == "__main__":
    simulation = Simulation(RING, lambda id: Runner(), seed=1, on_event=print)
    simulation.run()
    print(f"in the simulator: {simulation.traffic.messages} messages")
    network = TcpNetwork(RING, lambda id: Runner(), on_event=print)
    asyncio.run(network.run())
    print(f"over TCP: {network.traffic.messages} messages")
