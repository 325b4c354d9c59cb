import os
import re
from dataclasses import fields
from pathlib import Path

import pytest

from qpserve.errors import InputError
from qpserve.formats import Limits
from qpserve.jobs.address import Address
from qpserve.settings import Settings, load_settings
from qpserve.stack import machine


def test_variables_are_read_as_people_write_them(monkeypatch):
    given = {
        "PORT": "1",
        "HOST": "",
        "MAX_BODY_BYTES": "2MiB",
        "LOG_LEVEL": "DEBUG",
        "API_KEYS": "a:k1, k2=",
    }
    for name, value in given.items():
        monkeypatch.setenv(f"QPSERVE_{name}", value)
    settings = load_settings(port=2, workers=None)
    assert (settings.port, settings.host, settings.log_level) == (2, "127.0.0.1", "debug")
    assert settings.limits.max_body_bytes == 2 * 2**20
    assert settings.owners_by_key() == {"k1": "a", "k2=": "key-13f16e3ff24c7779"}
    assert "k1" not in repr(settings)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("API_KEYS", "alice:"),
        ("API_KEYS", "a:hunter2,b:hunter2"),
        ("API_KEYS", "hunter2é"),
        ("CALLBACK_SECRET", "whsec_hunter2"),
        ("CALLBACK_SECRET", "alice:whsec_hunter2"),
        ("MAX_KEY_BYTES", "alice:hunter2"),
        ("MAX_KEY_BYTES", "1MB,2MB"),
        ("PATH_PREFIX", "/a b/hunter2"),
        ("LEASE_SECONDS", "nan"),
        ("MAX_BODY_BYTES", "0"),
    ],
)
def test_a_wrong_setting_is_named_but_not_shown(monkeypatch, name, value):
    monkeypatch.setenv(f"QPSERVE_{name}", value)
    with pytest.raises(InputError, match=f"QPSERVE_{name} cannot be used") as caught:
        load_settings()
    assert "hunter2" not in str(caught.value)


def test_the_manual_has_every_setting_and_no_other():
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    listed = set(re.findall(r"^\| `QPSERVE_(\w+)`", manual, re.MULTILINE)) - {"CACHE_DIR"}
    in_formats_md = {each.name for each in fields(Limits)} - {"max_solve_bytes"}
    assert listed == {name.upper() for name in Settings.model_fields.keys() - in_formats_md}


@pytest.mark.parametrize(
    ("url", "shown", "for_celery"),
    [
        ("redis://cache", "cache:6379", "redis://cache:6379/0"),
        ("rediss://u:p%40@[::1]:7/2", "[::1]:7", "redis://u:p%40@[::1]:7/2"),
        ("unix:///run/r.sock?db=1", "/run/r.sock", "redis+socket:///run/r.sock?virtual_host=1"),
        (
            "sentinel://:p@a,b:5/main/3",
            "a:26379,b:5",
            "sentinel://:p@a:26379/3;sentinel://:p@b:5/3",
        ),
    ],
)
def test_one_url_is_translated_for_celery(url, shown, for_celery):
    address = Address.parse(url)
    assert (str(address), address.celery_settings()["broker_url"]) == (shown, for_celery)


@pytest.mark.parametrize(
    "url",
    [
        "cache:6379",
        "redis://:hunter2/x@cache",
        "redis://cache/db",
        "sentinel://:hunter2@a",
        "redis://a,b",
        "redis://a?hunter2=1",
    ],
)
def test_a_wrong_url_is_refused_without_its_password(url):
    with pytest.raises(InputError, match="QPSERVE_REDIS_URL") as caught:
        Address.parse(url)
    assert "hunter2" not in str(caught.value)


UNIT = "system.slice/qpserve.service"
V1_CPU = {"cpu.cfs_quota_us": 150_000, "cpu.cfs_period_us": 100_000}
V2 = {"cpu.max": "150000 100000", "memory.max": 1_000_000}
NO_LIMITS = {"cpu.max": "max 100000", "memory.max": "max", "memory.high": "max"}


@pytest.mark.parametrize(
    ("own", "folders"),
    [
        pytest.param("0::/", {"": V2}, id="container"),
        pytest.param(f"0::/{UNIT}", {"": NO_LIMITS, UNIT: V2}, id="unit"),
        pytest.param(f"0::/{UNIT}", {"system.slice": V2, UNIT: NO_LIMITS}, id="slice above"),
        pytest.param(
            f"0::/{UNIT}", {UNIT: V2 | {"memory.max": "max", "memory.high": 1_000_000}}, id="high"
        ),
        pytest.param(
            f"5:memory:/{UNIT}\n3:cpu,cpuacct:/{UNIT}\n1:name=systemd:/{UNIT}\n0::/{UNIT}",
            {
                "cpu,cpuacct": V1_CPU | {"cpu.cfs_quota_us": -1},
                f"cpu,cpuacct/{UNIT}": V1_CPU,
                "memory": {"memory.limit_in_bytes": 2**63 - 4096},
                f"memory/{UNIT}": {"memory.limit_in_bytes": 1_000_000},
            },
            id="version 1, unit",
        ),
        pytest.param(
            "5:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc",
            {"cpu": V1_CPU, "memory": {"memory.limit_in_bytes": 1_000_000}},
            id="version 1, container",
        ),
    ],
)
def test_the_cgroups_share_is_what_counts(tmp_path, monkeypatch, own, folders):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"{own}\n")
    assert machine.cores(tmp_path) == 8
    assert machine.memory(tmp_path) > 2**28
    for name, files in folders.items():
        (folder := tmp_path / "sys/fs/cgroup" / name).mkdir(parents=True, exist_ok=True)
        for file, value in files.items():
            (folder / file).write_text(f"{value}\n")
    assert (machine.cores(tmp_path), machine.memory(tmp_path)) == (1, 1_000_000)
