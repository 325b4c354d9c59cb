"""Calling the store, looking into Redis, and saving or restoring all that it holds."""

import asyncio
import json
from base64 import b64decode, b64encode

from qpserve.jobs.codec import pack, unpack
from qpserve.jobs.records import Submission
from qpserve.jobs.store import Store
from qpserve.settings import Settings


class Jobs:
    """The API's side of the store, as blocking calls."""

    def __init__(self, url):
        self.run = (runner := asyncio.Runner()).run
        settings = Settings(redis_url=url, lease_seconds=1, api_keys="me:a,you:b")
        self._runner, self.store = runner, Store(settings)

    def close(self):
        self.run(self.store.close())
        self._runner.close()

    def create(self, id, kind="job", owner="me", input=b"in", **more):
        submission = Submission(
            kind=kind, about={}, input=input, queue="small", retention=99, **more
        )
        return self.run(self.store.create(id, owner, submission))

    def read(self, id, kind="job"):
        record, (result,) = self.run(self.store.read(id, kind, "me", "result"))
        return record | {"result": result}

    def log(self, id):
        return self.run(self.store.read_log(id, "me", -1, 100))[1]

    def sweep(self, take_leases=True):
        return self.run(self.store.sweep(take_leases))[1]

    def usage(self):
        return self.run(self.store.usage("me"))["me"]["bytes"]


def stored_record(redis, id):
    """Its fields, but for the binary ones."""
    script = """
        local record = cmsgpack.unpack(redis.call('GET', KEYS[1]))
        record.input, record.warm, record.result, record.log = nil, nil, nil, nil
        return cjson.encode(record)"""
    return json.loads(redis.client.eval(script, 1, f"qpserve:record:{id}"))


def rewrite_input(redis, id, change):
    """Lets `change` alter a small job's stored input, as a later release might have written it."""
    key, read = f"qpserve:record:{id}", "local record = cmsgpack.unpack(redis.call('GET', KEYS[1]))"
    stored = unpack(redis.client.eval(f"{read} return record.input", 1, key))
    change(stored)
    write = f"{read} record.input = ARGV[1] redis.call('SET', KEYS[1], cmsgpack.pack(record))"
    redis.client.eval(write, 1, key, pack(stored))


def used_memory(redis):
    return redis.client.info("memory")["used_memory"]


def restore(client, commands):
    for command in commands:
        words = (b64decode(each["base64"]) if isinstance(each, dict) else each for each in command)
        client.execute_command(*words)


def snapshot(client, leave_out=()):
    """The commands that `restore` takes."""

    def word(value):
        if not isinstance(value, bytes):
            return int(value)
        return value.decode() if value.isascii() else {"base64": b64encode(value).decode()}

    def command(key):
        match client.type(key):
            case b"string":
                return "SET", [client.get(key)]
            case b"list":
                return "RPUSH", client.lrange(key, 0, -1)
            case b"hash":
                return "HSET", [each for pair in client.hgetall(key).items() for each in pair]
        scored = client.zrange(key, 0, -1, withscores=True)
        return "ZADD", [each for member, score in scored for each in (score, member)]

    keys = sorted({each.decode() for each in client.scan_iter()})
    made = ((key, *command(key)) for key in keys if key not in leave_out)
    return [[name, key, *map(word, words)] for key, name, words in made]
