"""The settings of the service. Each is read from the variable QPSERVE_ and its name in capitals."""

import hashlib
import re
from base64 import b64decode
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from platformdirs import user_data_path
from pydantic import (
    BeforeValidator,
    ByteSize,
    Field,
    NonNegativeInt,
    PositiveInt,
    SecretStr,
    TypeAdapter,
    ValidationError,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from qpserve.errors import InputError

if TYPE_CHECKING:
    from qpserve.formats import Limits

_TOKEN = re.compile(r"[!-~]+")
# In seconds.
_TEN_YEARS = 3.2e8
# Standard Webhooks asks for secrets of 24 to 64 bytes.
_SHORTEST_SECRET = 24
# The owner of every job where there are no API keys. No key has this name.
ANONYMOUS = ""
PATH_PREFIX = re.compile(r"(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*")


def _split(value: Any) -> Any:
    return value.replace(",", " ").split() if isinstance(value, str) else value


Words = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]
Secrets = Annotated[tuple[SecretStr, ...], NoDecode, BeforeValidator(_split)]
Seconds = Annotated[float, Field(gt=0, le=_TEN_YEARS)]
Bytes = Annotated[ByteSize, Field(gt=0)]


class Settings(BaseSettings):
    """docs/operations.md explains each one."""

    model_config = SettingsConfigDict(
        env_prefix="QPSERVE_", env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    path_prefix: str = ""
    log_format: Literal["auto", "json", "text"] = "auto"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    redis_url: SecretStr | None = None
    redis_replicas: NonNegativeInt = 0
    data_dir: Path = Field(default_factory=lambda: user_data_path("qpserve"))
    fsync: Literal["everysec", "always"] = "everysec"
    max_store_bytes: Bytes | None = None
    max_key_bytes: Words = ()
    retention_seconds: Seconds = 24 * 3600

    workers: PositiveInt | None = None
    threads: PositiveInt = 1
    max_solve_bytes: Bytes | None = None
    matrix_cache_bytes: ByteSize | None = None
    small_job_size: NonNegativeInt = 20_000
    lease_seconds: Annotated[Seconds, Field(ge=1)] = 30
    overrun_seconds: Seconds = 120
    parser_processes: PositiveInt = 2
    drain_seconds: Annotated[float, Field(ge=0, le=_TEN_YEARS)] = 5

    api_keys: Secrets = ()
    allow_anonymous: bool = False
    allowed_hosts: Words = ()
    allowed_origins: Words = ()

    callback_hosts: Words = ()
    callback_secret: Secrets = ()
    callback_retry_seconds: Seconds = 5

    rate_limit: Annotated[float, Field(ge=0.001)] | None = None
    max_queued_jobs: PositiveInt = 10_000
    max_waiting: PositiveInt = 500
    max_wait_seconds: Seconds = 300
    max_stall_seconds: Seconds = 60
    max_time_limit: Seconds = 3600
    max_variations: PositiveInt = 10_000
    max_download_bytes: Bytes = ByteSize(2**30)
    # These default to those of `Limits`.
    max_body_bytes: Bytes | None = None
    max_unpacked_bytes: Bytes | None = None
    max_dimension: PositiveInt | None = None
    max_nonzeros: PositiveInt | None = None
    max_blocks: PositiveInt | None = None
    max_json_depth: PositiveInt | None = None

    @field_validator("log_format", "log_level", "fsync", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value

    @field_validator("api_keys")
    @classmethod
    def _usable_keys(cls, entries: tuple[SecretStr, ...]) -> tuple[SecretStr, ...]:
        keys = [_owner_and_key(each)[1] for each in entries]
        if not all(map(_TOKEN.fullmatch, keys)):
            raise ValueError("Give KEY or NAME:KEY in printable ASCII, with commas between")
        if len(set(keys)) < len(keys):
            raise ValueError("A key is given twice")
        return entries

    @field_validator("callback_secret")
    @classmethod
    def _usable_secrets(cls, entries: tuple[SecretStr, ...]) -> tuple[SecretStr, ...]:
        if any(len(_owner_and_secret(each)[1]) < _SHORTEST_SECRET for each in entries):
            raise ValueError(
                f"Give whsec_ and at least {_SHORTEST_SECRET} random bytes in base64, "
                "after NAME: if it is for one key, with commas between"
            )
        return entries

    @field_validator("max_key_bytes")
    @classmethod
    def _usable_sizes(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        try:
            names = [_owner_and_size(each)[0] for each in entries]
        except ValidationError:
            raise ValueError("Give SIZE or NAME:SIZE, such as 512MB, with commas between") from None
        if len(set(names)) < len(names):
            raise ValueError("A key is given two sizes")
        return entries

    @field_validator("path_prefix")
    @classmethod
    def _usable_prefix(cls, prefix: str) -> str:
        prefix = f"/{prefix.strip('/')}".rstrip("/")
        if not PATH_PREFIX.fullmatch(prefix):
            raise ValueError("Give a path such as /qp, of letters, digits and -._~")
        return prefix

    @cached_property
    def limits(self) -> "Limits":
        # Imported here, so that `serve` starts its parts without first loading SciPy.
        from qpserve.formats import Limits

        given = {each.name: getattr(self, each.name) for each in fields(Limits)}
        return Limits(**{name: int(value) for name, value in given.items() if value})

    def solve_bytes(self, memory: int) -> int:
        """The limit of one solve, on a machine with this much memory."""
        return int(self.max_solve_bytes or memory // 2)

    def matrix_cache_share(self, memory: int, processes: int) -> int:
        """What each of these processes may keep, on a machine with this much memory."""
        total = memory // 4 if self.matrix_cache_bytes is None else self.matrix_cache_bytes
        return total // processes

    def owners_by_key(self) -> dict[str, str]:
        return {key: owner for owner, key in map(_owner_and_key, self.api_keys)}

    def owners(self) -> list[str]:
        return list(dict.fromkeys(self.owners_by_key().values())) or [ANONYMOUS]

    def key_bytes(self) -> dict[str, int]:
        """For each owner whose share of the store is set."""
        sizes = dict(map(_owner_and_size, self.max_key_bytes))
        given = {owner: sizes.get(owner, sizes.get(None)) for owner in self.owners()}
        return {owner: size for owner, size in given.items() if size}

    def signing_keys(self, owner: str) -> list[bytes]:
        """The owner's own secrets or, if it has none, those without a name."""
        entries = [_owner_and_secret(each) for each in self.callback_secret]
        own = [secret for name, secret in entries if name == owner]
        return own or [secret for name, secret in entries if name is None]

    def unknown_owners(self) -> dict[str, str]:
        """For each variable that names a key which is not there, that name."""
        named = {
            "QPSERVE_MAX_KEY_BYTES": [_owner_and_size(e)[0] for e in self.max_key_bytes],
            "QPSERVE_CALLBACK_SECRET": [_owner_and_secret(e)[0] for e in self.callback_secret],
        }
        known = self.owners()
        return {
            k: name for k, names in named.items() for name in names if name and name not in known
        }

    def required_redis_url(self) -> str:
        if self.redis_url is None:
            raise InputError(
                "Set QPSERVE_REDIS_URL, such as redis://localhost:6379, "
                "or use `qpserve serve`, which brings its own Redis."
            )
        return self.redis_url.get_secret_value()


def load_settings(**flags: Any) -> Settings:
    """The environment's settings, under those of `flags` that are not None."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
    # The value is left out, as it may be a secret.
    variable, reason = str(first["loc"][0]).upper(), first.get("ctx", {}).get("error", first["msg"])
    raise InputError(f"QPSERVE_{variable} cannot be used. {reason}.")


def _owner_and_key(entry: SecretStr) -> tuple[str, str]:
    name, colon, key = entry.get_secret_value().partition(":")
    if colon and name:
        return name, key
    key = entry.get_secret_value()
    return f"key-{hashlib.sha256(key.encode()).hexdigest()[:16]}", key


def _owner_and_secret(entry: SecretStr) -> tuple[str | None, bytes]:
    name, _, secret = entry.get_secret_value().rpartition(":")
    try:
        return name or None, b64decode(secret.removeprefix("whsec_"), validate=True)
    except ValueError:
        return None, b""


def _owner_and_size(entry: str) -> tuple[str | None, int]:
    name, _, size = entry.rpartition(":")
    return name or None, int(TypeAdapter(Bytes).validate_python(size))
