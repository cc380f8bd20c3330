import asyncio
import json
from urllib.parse import urlsplit

import pytest

from diht.errors import InputError
from diht.settings import Recovery
from diht.watch.picture import Picture

aiohttp = pytest.importorskip("aiohttp")
serve = pytest.importorskip("diht.watch.server").serve

CUT = json.dumps({"a": 2, "b": 1, "up": False})


class Line:
    """Three agents in a row, which only note what they are told."""

    def __init__(self):
        self.picture = Picture("secret.csv", Recovery(), {1: (2,), 2: (1, 3), 3: (2,)}, {}, {})
        self.changes = []

    async def set_link(self, a, b, up):
        if b == 3:
            raise ConnectionError("agent 3 does not answer.")
        self.changes.append((a, b, up))


class Page:
    def __init__(self, url, session, feed):
        self.origin, _, self.query = url.partition("/?")
        self.session, self.feed = session, feed

    async def post(self, body=CUT, query=None, **headers):
        url = f"{self.origin}/link?{self.query if query is None else query}"
        headers = {
            key: value for key, value in ({"Origin": self.origin} | headers).items() if value
        }
        async with self.session.post(url, data=body, headers=headers) as response:
            return response.status, await response.text()


@pytest.fixture
async def page():
    feed = Line()
    async with serve(feed) as server, aiohttp.ClientSession() as session:
        yield Page(server.url, session, feed)


async def test_the_page_is_on_loopback_and_can_cut_a_link(page):
    assert urlsplit(page.origin).hostname == "127.0.0.1"
    assert await page.post() == (204, "")
    assert page.feed.changes == [(1, 2, False)]


@pytest.mark.parametrize(
    "wrong",
    [
        {"query": ""},
        {"query": "token=guess"},
        {"query": "token=é"},
        {"Origin": None},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "http://other.invalid"},
        {"Origin": "http://rebound.invalid", "Host": "rebound.invalid"},
    ],
)
async def test_a_change_needs_the_token_and_the_right_origin(page, wrong):
    assert (await page.post(**wrong))[0] == 403
    assert page.feed.changes == []


async def test_a_port_may_be_published_under_another_number(page):
    assert (await page.post(Host="localhost:9", Origin="http://localhost:9"))[0] == 204


async def test_nothing_about_the_run_is_read_without_the_token(page):
    async with page.session.get(f"{page.origin}/events") as response:
        assert response.status == 403
    async with page.session.get(page.origin) as response:
        assert response.status == 200 and "secret.csv" not in await response.text()


@pytest.mark.parametrize("host", ["rebound.invalid", "127.0.0.1.rebound.invalid:80", "["])
@pytest.mark.parametrize("path", ["", "events"])
async def test_a_foreign_host_name_is_refused(page, path, host):
    url = f"{page.origin}/{path}?{page.query}"
    async with page.session.get(url, headers={"Host": host}) as response:
        assert response.status in (400, 403)


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b"\xff", 400, "Send JSON"),
        ("[1, 2]", 400, "Send JSON"),
        ('{"a": 1, "b": 2, "up": "no"}', 400, "Send JSON"),
        ('{"a": 1, "b": 3, "up": true}', 400, "no link 1-3"),
        ('{"a": 2, "b": 3, "up": true}', 409, "agent 3 does not answer"),
        (" " * 2000, 413, "size"),
    ],
    ids=["binary", "list", "word", "no link", "no answer", "long"],
)
async def test_a_change_that_cannot_be_made_is_explained(page, body, status, words):
    answer = await page.post(body)
    assert answer[0] == status and words in answer[1]
    assert page.feed.changes == []


async def test_a_port_in_use_is_explained(page):
    with pytest.raises(InputError, match=r"cannot listen on 127\.0\.0\.1"):
        async with serve(Line(), ("127.0.0.1", urlsplit(page.origin).port)):
            pass


async def test_an_open_page_gets_the_last_state_before_the_server_goes():
    feed = Line()
    async with aiohttp.ClientSession() as session:
        async with serve(feed) as server:
            response = await session.get(server.url.replace("/?", "/events?"))
            reading = asyncio.create_task(response.text())
            await server.opened.wait()
            feed.picture.end("converged")
        *_, last, closed = (await reading).strip().split("\n\n")
    assert json.loads(last.partition("data: ")[2])["status"] == "converged"
    assert closed.startswith("event: closed")
