"""DIHT with nothing but asyncio streams and msgpack: no election, checks or fault handling.

Like diht, it multiplies only the K live columns, over the same tree.
"""

import asyncio
import struct
import time

import msgpack
import numpy as np


def send(writer, message):
    payload = msgpack.packb(message)
    writer.write(struct.pack(">I", len(payload)) + payload)


async def receive(reader):
    (size,) = struct.unpack(">I", await reader.readexactly(4))
    return msgpack.unpackb(await reader.readexactly(size))


async def subtree_gradient(A, b, children, message):
    for _, writer in children:
        send(writer, message)
        await writer.drain()
    support, values = np.frombuffer(message[0], np.int64), np.frombuffer(message[1])
    total = A.T @ (A[:, support] @ values - b)
    for reader, _ in children:
        total += np.frombuffer(await receive(reader))
    return total


async def follow(A, b, parent, children, iterations):
    for _ in range(iterations):
        total = await subtree_gradient(A, b, children, await receive(parent[0]))
        send(parent[1], total.tobytes())
        await parent[1].drain()


async def seconds_per_iteration(blocks, parents, k, lipschitz, iterations):
    """`blocks` and `parents` are by agent; agent 1 is the root. Returns the time, and x."""
    accepted = asyncio.Queue()
    server = await asyncio.start_server(lambda *pair: accepted.put_nowait(pair), "127.0.0.1", 0)
    up, down = {}, {id: [] for id in blocks}
    for child, parent in parents.items():
        up[child] = await asyncio.open_connection(*server.sockets[0].getsockname())
        down[parent].append(await accepted.get())
    tasks = [asyncio.create_task(follow(*blocks[id], up[id], down[id], iterations)) for id in up]
    x, support = np.zeros(blocks[1][0].shape[1]), np.zeros(0, np.int64)
    began = time.perf_counter()
    for _ in range(iterations):
        message = [support.tobytes(), x[support].tobytes()]
        moved = x - await subtree_gradient(*blocks[1], down[1], message) / lipschitz
        support = np.argpartition(np.abs(moved), -k)[-k:]
        x = np.zeros_like(x)
        x[support] = moved[support]
    seconds = time.perf_counter() - began
    await asyncio.gather(*tasks)
    for _, writer in [*up.values(), *(pair for pairs in down.values() for pair in pairs)]:
        writer.close()
    server.close()
    return seconds / iterations, x
