"""Files under a prefix on S3, and the lease that keeps a second writer out.

This uses boto3. pyarrow's file system commits an upload even when its block raises, cannot pin a
read to one version of an object, and has no conditional write.
"""

import io
import json
import os
import secrets
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from threading import Event, RLock, Thread
from time import monotonic, sleep
from typing import Any, TypeVar

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from stefdi.errors import StefdiError, require

LOCK = "writer.lock"
RENEW_SECONDS, LEASE_SECONDS = 5.0, 30.0  # so a writer may miss five renewals
BLOCK_BYTES = 1 << 18  # one request then gets a Parquet footer, or all of a small file
READ_ATTEMPTS = 5
_CONFLICTS = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey", "InvalidRange")
_CONFIG = Config(connect_timeout=10, retries={"mode": "standard", "max_attempts": 5})

Result = TypeVar("Result")


class _Conflict(OSError):
    """The object is absent or empty, or is not the version that the request named."""


@cache
def _client(endpoint: str | None, region: str | None, _process: int) -> Any:
    """One a process, since Spark's forked workers must not share connections."""
    return boto3.Session().client("s3", region, endpoint_url=endpoint, config=_CONFIG)


@contextmanager
def _as_os_errors() -> Iterator[None]:
    try:
        yield
    except ClientError as error:
        kind = _Conflict if error.response["Error"].get("Code") in _CONFLICTS else OSError
        raise kind(str(error)) from None
    except BotoCoreError as error:
        raise OSError(str(error)) from None


class _Version(io.RawIOBase):
    """One version of an object, fetched in ranges. Raises `_Conflict` once it is replaced."""

    def __init__(self, get: Callable[..., Any]) -> None:
        found = get(Range=f"bytes=-{BLOCK_BYTES}")
        self._get, self._tag, self._block, self._place = get, found["ETag"], found["Body"], 0
        self.size = int(found.get("ContentRange", f"/{len(self._block)}").rpartition("/")[2])
        self._block_start = self.size - len(self._block)

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self.size)[whence]
        return self._place

    def read(self, size: int = -1) -> bytes:
        start = self._place
        self._place = end = self.size if size < 0 else min(start + size, self.size)
        if start < end and not 0 <= start - self._block_start <= len(self._block) - (end - start):
            last = min(max(end, start + BLOCK_BYTES), self.size) - 1
            self._block = self._get(Range=f"bytes={start}-{last}", IfMatch=self._tag)["Body"]
            self._block_start = start
        return bytes(self._block[start - self._block_start : end - self._block_start])


class Bucket:
    """With AWS's usual credentials, and its variables for the region and the endpoint."""

    def __init__(self, location: str) -> None:
        self.location, self.root = location, location.removeprefix("s3://").strip("/")
        self._bucket, _, self._prefix = self.root.partition("/")
        # Read here, so that executors take the driver's.
        self._endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        self._region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")

    @property
    def _s3(self) -> Any:
        return _client(self._endpoint, self._region, os.getpid())

    def _key(self, name: str) -> str:
        return f"{self._prefix}/{name}" if self._prefix else name

    def get(self, name: str, **options: Any) -> dict[str, Any]:
        with _as_os_errors():
            found = self._s3.get_object(Bucket=self._bucket, Key=self._key(name), **options)
            return {**found, "Body": found["Body"].read()}

    def read(self, name: str, parse: Callable[[Any], Result]) -> Result | None:
        """None if the file is absent or empty. One that is replaced meanwhile is read anew."""
        for _ in range(READ_ATTEMPTS):
            try:
                version = _Version(lambda **options: self.get(name, **options))
            except _Conflict:
                return None
            with suppress(_Conflict):
                return parse(version) if version.size else None
        data = self.get(name)["Body"]  # in one request, which no replacement can split
        return parse(io.BytesIO(data))

    def write(self, name: str, data: bytes, **conditions: str) -> str:
        """One request, which S3 applies whole or not at all. Returns the new version's tag."""
        with _as_os_errors():
            found = self._s3.put_object(
                Bucket=self._bucket, Key=self._key(name), Body=data, **conditions
            )
        return str(found["ETag"])

    def remove(self, name: str) -> None:
        with _as_os_errors():
            self._s3.delete_object(Bucket=self._bucket, Key=self._key(name))

    def listing(self, folder: str) -> dict[str, tuple[int, str]]:
        """Each file's size, and a tag that changes when it is replaced."""
        prefix = self._key(f"{folder}/")
        with _as_os_errors():
            pages = self._s3.get_paginator("list_objects_v2").paginate(
                Bucket=self._bucket, Prefix=prefix
            )
            files = [each for page in pages for each in page.get("Contents", [])]
        return {each["Key"].removeprefix(prefix): (each["Size"], each["ETag"]) for each in files}

    def lock(self) -> "Lease":
        return Lease(self)


class Lease:
    """A lock object that its holder keeps rewriting. One that stops changing is taken over.

    Each write is conditional on the version last seen, and no two machines' clocks are compared.
    """

    def __init__(self, bucket: Bucket) -> None:
        self._bucket, self._token = bucket, secrets.token_hex(8)
        self._ended, self._renewing, self._is_lost = Event(), RLock(), False
        self._acquire()
        Thread(target=self._keep, daemon=True).start()

    def _holder(self) -> tuple[str, str] | None:
        """The lock's tag, and its text."""
        with suppress(_Conflict):
            found = self._bucket.get(LOCK)
            return found["ETag"], found["Body"].decode(errors="replace")
        return None

    def _claim(self, **condition: str) -> bool:
        began = monotonic()
        who = {"host": socket.gethostname(), "process": os.getpid(), "token": self._token}
        try:
            text = json.dumps({**who, "beat": began})
            self._tag = self._bucket.write(LOCK, text.encode(), **condition)
        except _Conflict:
            # A request that was sent twice conflicts with itself.
            holder = self._holder()
            if holder is None or self._token not in holder[1]:
                return False
            self._tag = holder[0]
        self._renewed = began
        return True

    def _acquire(self) -> None:
        first, began = None, monotonic()
        while True:
            holder = self._holder()
            if holder is None:
                if self._claim(IfNoneMatch="*"):
                    return
            else:
                first = first or holder
                require(holder == first, f"Another stefdi is writing to {self._bucket.location}.")
                if monotonic() - began > LEASE_SECONDS and self._claim(IfMatch=holder[0]):
                    return
            require(
                monotonic() - began < 2 * LEASE_SECONDS,
                f"Cannot take the lock {self._bucket.location}/{LOCK}.",
            )
            sleep(RENEW_SECONDS / 5)

    def _renew(self) -> None:
        with self._renewing:
            if not (self._ended.is_set() or self._is_lost):
                self._is_lost = not self._claim(IfMatch=self._tag)

    def _keep(self) -> None:
        while not self._ended.wait(RENEW_SECONDS):
            with suppress(OSError):
                self._renew()

    def check(self) -> None:
        """Before a write: a holder that was suspended may have been taken over."""
        if monotonic() - self._renewed > LEASE_SECONDS / 2:
            self._renew()
        if self._is_lost:
            raise StefdiError(f"Another stefdi has taken over {self._bucket.location}.")

    def release(self) -> None:
        with suppress(OSError):  # it will lapse
            self._ended.set()
            with self._renewing:
                holder = self._holder()
                if holder and self._token in holder[1]:
                    self._bucket.remove(LOCK)
