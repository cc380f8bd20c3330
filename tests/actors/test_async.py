"""Handlers that are `async def`, and what may run while they wait."""

import asyncio
import concurrent.futures
import threading

import pytest

from diht_actors import Actor, ActorError, Member, Message, PeerError, Simulation, TcpNetwork
from support.actors import Logging, Number


class Squarer(Logging):
    """It answers 0 with None, and a negative number never."""

    async def on_message(self, sender, message):
        await self.sleep(0.01 if message.value >= 0 else 1000)
        return Number(message.value**2) if message.value else None


def test_every_hook_and_callback_may_be_async(runtime):
    def hook(name):
        async def record(self, *_):
            await self.sleep(0.001)
            self.log.append(name)
            if name == "on_start":
                self.after(0, lambda: hook("timer")(self))
                self.ask(2, Number(2), lambda reply: hook("then")(self))
                self.tell(1, Number(1))
            if len(self.log) == 5:
                self.tell(2, Number(1))
            if name == "on_disconnect":
                raise KeyError

        return record

    class Leaver(Logging):
        def on_message(self, sender, message):
            if message.value == 1:
                self.stop()

    names = ["on_start", "on_connect", "on_message", "on_disconnect", "on_failure", "on_stop"]
    actor = type("Hooked", (Logging,), {name: hook(name) for name in names})()
    with pytest.raises(ActorError, match="KeyError"):
        runtime(lambda: actor, Leaver)
    assert sorted(actor.log[:5]) == sorted([*names[:3], "timer", "then"])
    assert actor.log[5:] == names[3:]


def test_an_awaited_ask_tells_a_timeout_from_an_answer_of_none(runtime):
    class Asker(Logging):
        async def on_start(self):
            self.log += await asyncio.gather(self.ask(2, Number(3)), self.ask(2, Number(0)))
            self.log.append(await asyncio.create_task(self.ask(2, Number(4))))
            with pytest.raises(TimeoutError, match=r"2 did not answer Number in 0\.02 s"):
                await self.ask(2, Number(-1), timeout=0.02)
            self.stop()

    assert runtime(Asker, Squarer).actors[1].log == [Number(9), None, Number(16)]


def test_handlers_start_in_order_and_others_run_while_one_waits(runtime):
    class Sender(Logging):
        def on_start(self):
            for value in range(4):
                self.tell(2, Number(value))

    class Receiver(Logging):
        def on_start(self):
            self.last = asyncio.Event()

        def on_message(self, sender, message):
            return self.wait(message.value) if message.value % 2 == 0 else self.go(message.value)

        async def wait(self, value):
            self.log.append(value)
            await self.last.wait()
            self.log.append(f"{value} again")
            if value == 2:
                self.stop()

        def go(self, value):
            self.log.append(value)
            if value == 3:
                self.last.set()

    assert runtime(Sender, Receiver).actors[2].log == [0, 1, 2, 3, "0 again", "2 again"]


def test_two_actors_that_ask_each_other_in_their_handlers_do_not_deadlock(runtime):
    class Countdown(Logging):
        async def on_start(self):
            if self.id == 1:
                self.log.append(await self.ask(2, Number(6)))
                self.stop()

        async def on_message(self, sender, message):
            if not message.value:
                return message
            return Number((await self.ask(sender, Number(message.value - 1))).value + 2)

    assert runtime(Countdown, Countdown).actors[1].log == [Number(12)]


def test_a_stop_cancels_waiting_handlers_before_the_last_hook(runtime):
    class Sleeper(Logging):
        async def on_start(self):
            self.after(0.01, self.stop)
            try:
                await self.sleep(1000)
            finally:
                self.log.append("cancelled")

        def on_stop(self):
            self.log.append("stopped")

    assert runtime(Sleeper).actors[1].log == ["cancelled", "stopped"]


def test_a_peer_error_after_an_await_costs_only_the_connection(runtime):
    class Sender(Logging):
        def on_start(self):
            self.tell(2, Number(1))

    class Strict(Logging):
        async def on_message(self, sender, message):
            await self.sleep(0)
            raise PeerError("no")

    assert not runtime(Sender, Strict).running


def test_until_never_sees_an_actor_that_has_not_started(runtime):
    class Late(Logging):
        async def on_start(self):
            self.done = False
            await self.sleep(0.02)
            self.done = True

    network = runtime.build({1: [2]}, lambda id: Late())
    runtime.run(network, lambda: all(actor.done for actor in network.actors.values()))
    assert [actor.done for actor in network.actors.values()] == [True, True]


class SlowAdder(Member):
    messages = (*Member.messages, Number)
    lag, decided = 0.01, None

    async def on_elected(self, members):
        await self.sleep(0.001)
        self.total(Number(self.epoch), self.conclude)

    async def answer(self, question):
        await self.sleep(self.lag)
        return self.id * question.value

    async def conclude(self, total):
        await self.sleep(0.001)
        self.finish(Number(round(total[0] / self.epoch)))

    async def on_decision(self, outcome):
        await self.sleep(0.1)
        self.decided = outcome.value


def test_the_hooks_of_a_member_may_be_async_and_it_stops_after_the_last(runtime):
    network = runtime(*[lambda: SlowAdder([1, 2, 3])] * 3)
    assert [actor.decided for actor in network.actors.values()] == [6, 6, 6]


def test_an_answer_that_is_ready_only_in_the_next_epoch_is_not_added_to_its_sum():
    class Slower(SlowAdder):
        lag = 5

    graph = {1: [2, 3, 4], 2: [3]}
    network = Simulation(graph, lambda id: Slower(graph))
    network.at(1, network.crash, 4)
    assert network.run(200)
    assert [network.actors[id].decided for id in (1, 2, 3)] == [6, 6, 6]
    assert network.actors[1].epoch > 1


class Patient(Logging):
    async def on_start(self):
        lock = asyncio.Lock()

        async def work(number):
            await asyncio.sleep(self.random.random() * 100)
            async with lock:
                self.log.append((number, await self.ask(2, Number(number)), self.now))

        async with asyncio.TaskGroup() as group:
            for number in range(1, 9):
                group.create_task(work(number))
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(self.sleep(1000), 50)
        self.stop()


def history(seed):
    network = Simulation({1: [2]}, lambda id: Patient() if id == 1 else Squarer(), seed=seed)
    assert network.run(200)
    return network.actors[1].log


def test_asyncio_runs_on_virtual_time_and_one_seed_gives_one_history():
    assert history(1) == history(1) != history(2)
    assert len(history(1)) == 8


async def test_a_simulation_runs_inside_a_real_loop():
    assert len(history(1)) == 8
    await asyncio.sleep(0)


async def echo_over_a_socket():
    async def echo(reader, writer):
        writer.write(await reader.readline())
        writer.close()

    async with await asyncio.start_server(echo, "127.0.0.1", 0) as server:
        reader, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
        writer.write(b"hello\n")
        line = await reader.readline()
        writer.close()
        return line.decode().strip()


@pytest.mark.parametrize("work", [echo_over_a_socket, lambda: asyncio.to_thread(str, "hello")])
def test_real_io_works_over_tcp_and_is_explained_in_the_simulator(runtime, work):
    class Worldly(Logging):
        async def on_start(self):
            self.log.append(await work())
            self.stop()

    if runtime.name == "sim":
        with pytest.raises(ActorError, match=r"real I/O or a thread .* cannot replay"):
            runtime(Worldly)
    else:
        assert runtime(Worldly).actors[1].log == ["hello"]


def test_a_crash_leaves_no_trace_of_a_waiting_handler(runtime):
    class Doomed(Actor):
        async def on_start(self):
            if self.load(Number):
                self.stop()
                return
            self.save(Number(1))
            self.emit("waiting")
            try:
                await self.sleep(1000)
            finally:
                self.save(Number(2))
                self.emit("after its death")

        def on_stop(self):
            self.emit(self.load(Number))

    events = []
    network = runtime.build(
        {1: []}, lambda id: Doomed(), on_event=lambda _, one: events.append(one)
    )

    def restart_once_it_waits(time):
        if events:
            network.restart(1)
        else:
            network.at(time + 0.01, restart_once_it_waits, time + 0.01)

    restart_once_it_waits(0)
    runtime.run(network)
    assert events == ["waiting", Number(1)]


async def test_a_network_that_ends_leaves_no_task_behind():
    class Sleeper(Logging):
        async def on_start(self):
            await asyncio.sleep(1000)

    assert not await TcpNetwork({1: [2]}, lambda id: Sleeper()).run(0.05)
    assert asyncio.all_tasks() == {asyncio.current_task()}


@pytest.mark.parametrize("in_task", [False, True])
@pytest.mark.parametrize("fault", ["pause", "hang", "crash"])
def test_a_struck_actor_stands_still_whatever_it_waits_for(runtime, fault, in_task):
    class Ticker(Logging):
        async def on_start(self):
            self.task = asyncio.create_task(self.tick()) if in_task else await self.tick()

        async def tick(self):
            while True:
                self.log.append("tick")
                await asyncio.sleep(0.002)

    network, counts = runtime.build({1: [], 2: []}, lambda id: Ticker()), []

    def count():
        counts.append(len(network.actors[1].log))

    def strike():
        getattr(network, fault)(1)
        count()

    network.at(0.02, strike)
    network.at(0.07, count)
    network.at(0.07, network.resume, 1)
    thawed = fault == "pause"
    runtime.run(network, lambda: counts[1:] and len(network.actors[1].log) >= counts[1] + thawed)
    assert counts[1] - counts[0] <= (runtime.name != "sim")  # one step may be under way


def test_an_ask_without_a_timeout_waits_for_as_long_as_it_takes():
    class Asker(Logging):
        async def on_start(self):
            self.log.append(await self.ask(2, Number(-3), timeout=None))
            self.stop()

    network = Simulation({1: [2]}, lambda id: Asker() if id == 1 else Squarer())
    assert network.run()
    assert network.actors[1].log == [Number(9)]


def test_a_task_lasts_until_after_the_last_hook(runtime):
    class Starter(Logging):
        async def on_start(self):
            self.task = asyncio.create_task(self.sleep(0.01))
            self.stop()

        async def on_stop(self):
            self.log.append(await self.task)

    assert runtime(Starter).actors[1].log == [None]


async def test_a_task_that_a_listener_starts_is_not_the_actors():
    class Reporter(Logging):
        async def on_start(self):
            self.emit(0.05)
            self.stop()

    def listen(_, seconds):
        tasks.append(asyncio.create_task(asyncio.sleep(seconds, "finished")))

    tasks = []
    await TcpNetwork({1: []}, lambda id: Reporter(), on_event=listen).run()
    assert await tasks[0] == "finished"


@pytest.mark.parametrize("threaded", [False, True])
async def test_a_full_link_holds_back_a_sender_whatever_wakes_it(threaded):
    class Load(Message):
        data: bytes

    class Pump(Logging):
        messages, message_limit = (Load,), 1 << 20

        async def on_connect(self, peer):
            if self.id == 1:
                await asyncio.gather(self.pump())

        async def pump(self):
            for _ in range(100):
                self.tell(2, Load(bytes(400_000)))
                await asyncio.sleep(0.001)

        def on_message(self, sender, message):
            self.log.append(len(message.data))
            if len(self.log) == 1:  # and not before, when its handshake may be unfinished
                loop.call_soon_threadsafe(freeze_the_reader)
            if len(self.log) == 100:
                self.stop()

    def freeze_the_reader():
        network.pause(2)
        loop.call_later(0.6, network.resume, 2)

    loop = asyncio.get_running_loop()
    network = TcpNetwork({1: [2]}, lambda id: Pump(), threaded=threaded, failure_timeout=30)
    assert await network.run(60)
    assert len(network.actors[2].log) == 100


def test_a_plain_hook_starts_behind_an_async_one_with_an_earlier_cause():
    class Watcher(Logging):
        def on_connect(self, peer):
            self.log.append("up")

        async def on_disconnect(self, peer):
            self.log.append("down")

    for seed in range(20):
        network = Simulation({1: [2]}, lambda id: Watcher(), seed=seed)
        network.at(1, network.restart, 2)
        network.run(3)
        assert network.actors[1].log == ["up", "down", "up"]


def test_a_handler_may_poll_without_a_pause(runtime):
    class Poller(Logging):
        async def on_start(self):
            self.after(0.01, lambda: self.log.append("ready"))
            while not self.log:
                await self.sleep(0)
            self.stop()

    assert runtime(Poller).actors[1].log == ["ready"]


def test_a_set_of_tasks_has_the_same_order_in_every_simulation():
    class Waiter(Logging):
        async def on_start(self):
            tasks = [asyncio.create_task(asyncio.sleep(1, number)) for number in range(20)]
            self.log = [task.result() for task in (await asyncio.wait(tasks))[0]]

    networks = [Simulation({1: []}, lambda id: Waiter()) for _ in range(5)]
    assert not any(network.run(2) for network in networks)
    assert len({tuple(network.actors[1].log) for network in networks}) == 1
    assert len(networks[0].actors[1].log) == 20


def test_a_thread_that_wakes_a_simulated_handler_fails_its_actor():
    class Waiter(Logging):
        async def on_start(self):
            await asyncio.wrap_future(future)

    future, network = concurrent.futures.Future(), Simulation({1: []}, lambda id: Waiter())
    network.run(1)
    (thread := threading.Thread(target=future.set_result, args=[1])).start()
    thread.join()
    with pytest.raises(ActorError, match="real I/O or a thread"):
        network.run(1)
