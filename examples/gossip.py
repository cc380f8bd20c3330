"""Five sensors find the average of their readings, over links that take turns.

This is push-sum (Kempe, Dobra and Gehrke, 2003). Each sensor holds a total and a weight, and in
every step shares both with the neighbours in reach. Nothing is made or lost, so each sensor's
total / weight tends to the average. The sensors know nothing of the schedule.

    python examples/gossip.py        in the simulator, then over TCP in this process
    python examples/gossip.py ID     one of six processes: the controller is 0, the sensors 1 to 5
"""

import argparse
import asyncio

from diht_actors import Actor, Controller, Message, Node, Simulation, TcpNetwork

READINGS = {1: 18.0, 2: 21.5, 3: 19.0, 4: 26.5, 5: 20.0}
RING = {1: [2, 5], 2: [1, 3], 3: [2, 4], 4: [3, 5], 5: [4, 1]}
LINKS = "cycle:10"
STILL = 30  # steps without a change, after which a sensor stops


class Portion(Message):
    total: float
    weight: float
    sources: list[int]


class Sensor(Actor):
    messages = (Portion,)

    def on_start(self):
        self.total, self.weight, self.sources = READINGS[self.id], 1.0, {self.id}
        self.estimate, self.still = self.total, 0

    def on_step(self, step, up):
        self.total /= len(up) + 1
        self.weight /= len(up) + 1
        for peer in up:
            self.tell(peer, Portion(self.total, self.weight, sorted(self.sources)))
        self.still += 1
        if self.still >= STILL and self.sources == READINGS.keys():
            self.emit(self.estimate)
            self.stop()

    def on_message(self, sender, message):
        self.total += message.total
        self.weight += message.weight
        self.sources.update(message.sources)
        before, self.estimate = self.estimate, self.total / self.weight
        if abs(self.estimate - before) > 1e-9:
            self.still = 0


def show(id, estimate):
    print(f"sensor {id}: the average is {estimate:.4f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description="A gossip average, under a schedule")
    parser.add_argument("id", type=int, nargs="?", choices=[0, *RING])
    parser.add_argument("--ports", type=int, nargs=6, default=range(7400, 7406))
    arguments = parser.parse_args()
    places = [("127.0.0.1", port) for port in arguments.ports]
    if (id := arguments.id) is None:
        Simulation(RING, lambda id: Sensor(), links=LINKS, on_event=show).run()
        asyncio.run(TcpNetwork(RING, lambda id: Sensor(), links=LINKS, on_event=show).run())
    elif id == 0:
        sensors = {one: places[one] for one in RING}
        asyncio.run(Node(Controller(RING, LINKS), 0, sensors, places[0]).run())
    else:
        peers = {one: places[one] for one in RING[id]}
        node = Node(Sensor(), id, peers, places[id], controller=places[0], on_event=show)
        asyncio.run(node.run())


if __name__ == "__main__":
    main()
