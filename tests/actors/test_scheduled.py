"""Any actor or member under a topology controller, on all three runtimes."""

import asyncio

import pytest

from diht_actors import Actor, Controller, Member, Message, Node, Simulation
from diht_actors.control.schedule import make_schedule
from support.actors import Logging, Number, listeners

RING = {1: [2, 4], 2: [1, 3], 3: [2, 4], 4: [3, 1]}


class Half(Message):
    total: float
    weight: float


class Gossip(Actor):
    """Push-sum on a timer, with no thought of steps."""

    messages = (Half,)
    total, weight = 0.0, 1.0

    def on_start(self):
        self.total = float(self.id**2)
        self.push()

    def push(self):
        if self.weight > 1e-3:
            self.total, self.weight = self.total / 2, self.weight / 2
            self.tell(self.random.choice(self.neighbors), Half(self.total, self.weight))
        self.after(0.002, self.push)

    def on_message(self, sender, message):
        self.total, self.weight = self.total + message.total, self.weight + message.weight


def agree(actors):
    return all(abs(one.total / one.weight - 7.5) < 1e-4 for one in actors)


class Count(Message):
    pass


class Census(Member):
    messages = (*Member.messages, Count, Number)

    def on_elected(self, members):
        self.total(Count(), lambda total: self.finish(Number(int(total[0]))))

    def answer(self, question):
        return self.id

    def on_decision(self, outcome):
        self.outcome = outcome


def nodes(make, links):
    sockets, places = listeners([0, *RING])
    controller = Node(Controller(RING, links), 0, {id: places[id] for id in RING}, sockets[0])
    return controller, *(
        Node(
            make(), id, {peer: places[peer] for peer in RING[id]}, sockets[id], controller=places[0]
        )
        for id in RING
    )


@pytest.mark.parametrize("directed", [False, True])
def test_a_gossip_average_converges_under_a_schedule(runtime, directed):
    network = runtime.build(RING, lambda id: Gossip(), links="cycle:10", directed=directed)
    assert agree(runtime.run(network, lambda: agree(network.actors.values())).actors.values())


async def test_a_gossip_average_converges_on_nodes_with_a_controller_of_their_own():
    controller, *sensors = nodes(Gossip, "cycle:10")
    async with asyncio.timeout(60), asyncio.TaskGroup() as group:
        for node in (controller, *sensors):
            group.create_task(node.run())
        while not agree(node.actor for node in sensors):
            await asyncio.sleep(0.01)
        for node in sensors:
            node.stop()
    assert controller.actor.step > 10


def test_a_member_runs_under_a_schedule(runtime):
    network = runtime.run(runtime.build(RING, lambda id: Census(RING), links="random:0.5"))
    assert [actor.outcome for actor in network.actors.values()] == [Number(10)] * 4


async def test_members_run_as_nodes_and_their_controller_ends_with_them():
    controller, *members = nodes(lambda: Census(RING), "cycle:3")
    await asyncio.wait_for(asyncio.gather(*(node.run() for node in (controller, *members))), 60)
    assert [node.actor.outcome for node in members] == [Number(10)] * 4
    assert controller.actor.step > 3


def test_a_message_leaves_only_in_a_step_in_which_its_link_is_up():
    class Talker(Logging):
        step = 0

        def on_start(self):
            for peer in self.neighbors:
                self.tell(peer, Number(0))
            self.after(0.003, self.on_start)

        def on_step(self, step, up):
            self.log.append((step, up))

    def sent(sender, receiver, message, values):
        if type(message) is Number:
            crossings.append((sender, receiver, len(network.actors[sender].log)))

    crossings, edges = [], [(a, b) for a in RING for b in RING[a]]
    schedule = make_schedule("cycle:5", edges, directed=True, seed=3)
    network = Simulation(RING, lambda id: Talker(), links="cycle:5", directed=True, seed=3)
    network.on_send = sent
    network.run(0.3)
    # What has waited leaves as its step begins, just before the actor hears of that.
    assert all((a, b) in schedule.up(step) | schedule.up(step + 1) for a, b, step in crossings)
    assert {(a, b) for a, b, _ in crossings} == set(edges)
    for step, up in network.actors[1].log[5:]:
        assert up == tuple(peer for peer in RING[1] if (1, peer) in schedule.up(step))


def test_what_was_told_before_a_stop_waits_for_its_step(runtime):
    class Brief(Logging):
        def on_connect(self, peer):
            self.tell(peer, Number(1))
            self.stop()

    class Listener(Logging):
        def on_message(self, sender, message):
            self.log.append(message)

    assert runtime(Brief, Listener, links="cycle:10").actors[2].log == [Number(1)]


def test_without_its_controller_every_link_is_up_and_a_new_one_takes_over():
    class Stepper(Gossip):
        steps = 0

        def on_step(self, step, up):
            self.steps += 1

    network = Simulation(RING, lambda id: Stepper(), links="cycle:1000")
    network.at(0.1, network.crash, 0)
    assert network.run(1, until=lambda: agree(network.actors.values()))
    before = network.actors[1].steps
    network.restart(0)
    network.run(1.2)
    assert network.actors[1].steps > before


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"links": "cycle:0"}, "a whole number of phases"),
        ({"links": "absent.csv"}, "a file that exists"),
        ({"links": {(1, 3): 0.5}}, "no such link"),
        ({"links": {(1, 2): 0, (1, 4): 0}}, "not strongly connected"),
        ({"directed": True}, "needs a schedule"),
    ],
)
def test_links_that_cannot_work_are_refused_at_once(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        Simulation(RING, lambda id: Gossip(), **options)
