"""The transitions, as Lua scripts: each is atomic, takes one round trip, and is safe to replay."""

from functools import cache
from hashlib import sha1
from importlib.resources import files
from typing import NamedTuple

# These two, and `queue_key`, are also spelt out in lua/shared.
TASK_NAME = "qpserve.work"
CHANGES_CHANNEL = "qpserve:notices"
# Each may use those before it.
_SHARED = ("keys", "records", "values", "arrays", "room", "scheduling", "callbacks", "transitions")
_READ_ONLY = ("read", "read_log", "read_outcomes", "list", "statistics", "usage", "unwanted")


class Script(NamedTuple):
    digest: str
    source: str


def queue_key(queue: str) -> str:
    return f"qpserve:messages:{queue}"


def pieces_key(id: str) -> str:
    return f"qpserve:pieces:{id}"


def lua(name: str) -> str:
    return files("qpserve.jobs").joinpath(f"lua/{name}.lua").read_text("utf-8")


@cache
def script(name: str, even_if_full: bool = True) -> Script:
    """Accepted work must be able to end even when Redis is past its `maxmemory`."""
    flag = "no-writes," if name in _READ_ONLY else "allow-oom," if even_if_full else ""
    parts = [
        f"#!lua flags={flag}no-cluster",
        *(lua(f"shared/{each}") for each in _SHARED),
        f"local function run()\n{lua(name)}end",
        "local reply = run()\nsave_changes()\nreturn reply",
    ]
    source = "\n".join(parts)
    return Script(sha1(source.encode(), usedforsecurity=False).hexdigest(), source)
