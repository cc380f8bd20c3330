"""The page as one piece of HTML: empty for the server to feed, or filled in as a report.

Users' text enters only as JSON, and the scripts write it only as text nodes.
"""

import base64
import hashlib
import json
from importlib import resources
from string import Template

from diht.watch.picture import Picture

SCRIPTS = ("draw.js", "network.js", "charts.js", "page.js")


def render(picture: Picture | None = None) -> bytes:
    style, script = _read("page.css"), "\n".join(map(_read, SCRIPTS))
    policy = (
        f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}; "
        "img-src data:; base-uri 'none'" + ("" if picture else "; connect-src 'self'")
    )
    recorded = picture and {"scene": picture.scene, "state": picture.state()}
    data = json.dumps(recorded, allow_nan=False).replace("<", r"\u003c")
    page = Template(_read("page.html"))
    return page.substitute(policy=policy, style=style, script=script, data=data).encode()


def _read(name: str) -> str:
    return resources.files("diht.watch").joinpath("static", name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
