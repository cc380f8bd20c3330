import struct
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from diht_transport import PeerError
from diht_transport.frames import FRAME_LIMIT, HEARTBEAT, FrameDecoder, encode_frames, framed_size


def decode(*chunks, limit=4 * FRAME_LIMIT):
    decoder = FrameDecoder(limit)
    return [bytes(payload) for chunk in chunks for payload in decoder.feed(chunk)]


def stream(payloads):
    return HEARTBEAT.join(b"".join(encode_frames(payload)) for payload in payloads)


def test_a_stream_split_at_any_byte_decodes_the_same():
    payloads = [b"a", bytes(range(256)), bytes(5)]
    data = stream(payloads)
    for cut in range(len(data) + 1):
        assert decode(data[:cut], data[cut:]) == payloads
    assert decode(*(data[i : i + 1] for i in range(len(data)))) == payloads


@given(st.lists(st.binary(min_size=1, max_size=40)), st.lists(st.integers(0, 400)))
def test_any_chunking_decodes_the_same(payloads, cuts):
    data, edges = stream(payloads), [0, *sorted(cuts), None]
    assert decode(*map(lambda a, b: data[a:b], edges, edges[1:])) == payloads


@pytest.mark.parametrize("size", [FRAME_LIMIT, FRAME_LIMIT + 1, 3 * FRAME_LIMIT])
def test_a_large_message_travels_in_pieces_with_heartbeats_between(size):
    payload = (bytes(range(251)) * (size // 251 + 1))[:size]
    frames = encode_frames(payload)
    assert max(map(len, frames)) == FRAME_LIMIT + 4
    assert sum(map(len, frames)) == framed_size(payload)
    assert decode(HEARTBEAT.join(frames)) == [payload]


def test_an_oversized_frame_is_refused_on_its_header_before_any_allocation():
    tracemalloc.start()
    with pytest.raises(PeerError, match="the limit is 1,048,576"):
        decode(struct.pack(">I", (1 << 31) - 1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < FRAME_LIMIT


def test_pieces_count_together_toward_the_message_limit():
    with pytest.raises(PeerError, match="beyond the limit"):
        decode(*encode_frames(bytes(2 * FRAME_LIMIT + 1)), limit=2 * FRAME_LIMIT)
