"""Files and folders in an S3 bucket, which has no renames and no links but replaces one object atomically."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from newsvendor.errors import InputError
from newsvendor.store.lease import leased
from newsvendor.store.paths import StoragePath, errors_naming

try:
    import boto3
    import botocore.session
    from boto3.exceptions import Boto3Error
    from botocore import exceptions
    from botocore.config import Config
    from s3transfer.exceptions import S3DownloadFailedError  # type: ignore[import-untyped]
except ImportError:
    raise InputError('s3:// locations need boto3. Install the s3 extra: pip install ".[s3]" in a checkout.') from None

_ATTEMPTS = 3  # Each request is tried this often.
_ERRORS = {403: errno.EACCES, 404: errno.ENOENT, 409: errno.EBUSY, 412: errno.EEXIST, 501: errno.ENOSYS}
_BROKEN_ANSWERS = (exceptions.IncompleteReadError, exceptions.ResponseStreamingError, exceptions.ReadTimeoutError)


def _pause_after_conflict(response: Any, attempts: int, **_: object) -> float | None:
    """A 409 means that two requests for one key crossed. botocore retries only server errors and throttling."""
    return 0.2 * attempts if response and response[0].status_code == 409 and attempts < _ATTEMPTS else None


@cache
def _client(endpoint: str | None, quick: bool) -> Any:
    session = botocore.session.get_session()
    if os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() != "false":
        # Looking for an instance role would contact a host that the user didn't name.
        session.get_component("credential_provider").remove("iam-role")
    config = Config(connect_timeout=5, read_timeout=10 if quick else 120, retries={"total_max_attempts": _ATTEMPTS})
    client = boto3.Session(botocore_session=session).client("s3", endpoint_url=endpoint, config=config)
    client.meta.events.register("needs-retry.s3", _pause_after_conflict)
    return client


@dataclass(frozen=True)
class S3Path(StoragePath):
    bucket: str
    key: str
    endpoint: str | None  # It travels with the path, so that workers reach the same service.

    @classmethod
    def at(cls, location: str) -> S3Path:
        """Return the path for an s3:// address, after checking that its bucket answers."""
        bucket, _, key = location.removeprefix("s3://").partition("/")
        path = cls(bucket, key.strip("/"), os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL"))
        try:
            _client(path.endpoint, quick=True).list_objects_v2(Bucket=bucket, Prefix=path.prefix, MaxKeys=1)
        except (exceptions.BotoCoreError, exceptions.ClientError, ValueError) as error:
            raise InputError(
                f"Can't reach {location}: {' '.join(str(error).split())}. "
                "Check the bucket's name, AWS_ENDPOINT_URL, and that the credentials have s3:ListBucket."
            ) from None
        return path

    def __str__(self) -> str:
        return f"s3://{self.bucket}/{self.key}".rstrip("/")

    def __truediv__(self, name: str) -> S3Path:
        return replace(self, key=self.prefix + name)

    @property
    def prefix(self) -> str:
        return f"{self.key}/" if self.key else ""

    @contextmanager
    def calling(self, *, quick: bool = False) -> Iterator[Any]:
        """Yield the client, and turn its failures into the OSErrors that a disk would raise."""
        try:
            yield _client(self.endpoint, quick=quick)
        except exceptions.ClientError as error:
            status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
            raise OSError(_ERRORS.get(status, errno.EIO), str(error), str(self)) from None
        except (exceptions.BotoCoreError, Boto3Error, S3DownloadFailedError) as error:
            raise OSError(errno.EIO, str(error), str(self)) from None

    def _get(self, *, quick: bool = False, **options: str) -> tuple[bytes, str]:
        """Return the content and its ETag. It tries twice, since botocore doesn't retry a body that breaks off."""
        with self.calling(quick=quick) as client:

            def fetch() -> tuple[bytes, str]:
                found = client.get_object(Bucket=self.bucket, Key=self.key, **options)
                return found["Body"].read(), found.get("ETag", "")

            with suppress(*_BROKEN_ANSWERS):
                return fetch()
            return fetch()

    def read(self) -> bytes:
        return self._get()[0]

    def tail(self, length: int) -> bytes:
        return self._get(Range=f"bytes=-{length}")[0]

    def download(self, path: Path) -> None:
        with errors_naming(path), self.calling() as client:
            client.download_file(self.bucket, self.key, str(path))

    def write(self, content: bytes, *, durable: bool = True) -> None:
        with self.calling() as client:
            client.put_object(Bucket=self.bucket, Key=self.key, Body=content)

    def put_if(self, content: bytes, tag: str | None) -> bool:
        condition = {"IfMatch": tag} if tag else {"IfNoneMatch": "*"}
        try:
            with self.calling(quick=True) as client:  # A request that hangs must not outlast the lease.
                client.put_object(Bucket=self.bucket, Key=self.key, Body=content, **condition)
        except OSError as error:
            if error.errno in (errno.EEXIST, errno.EBUSY, errno.ENOENT):
                return False
            if error.errno == errno.ENOSYS or "(NotImplemented)" in str(error):
                raise InputError(
                    f"Can't lock {self}: the service has no conditional writes, which keep two runs apart. "
                    "Give --out a folder on a disk and copy that to the bucket, or use a service that has them."
                ) from None
            raise
        return True

    def tagged(self) -> tuple[bytes, str] | None:
        with suppress(FileNotFoundError):
            return self._get(quick=True)
        return None

    def head(self) -> dict[str, Any] | None:
        try:
            with self.calling() as client:
                return dict(client.head_object(Bucket=self.bucket, Key=self.key)) if self.key else None
        except FileNotFoundError:
            return None

    def size(self) -> int | None:
        head = self.head()
        return int(head["ContentLength"]) if head else None

    def _pages(self, **options: str) -> list[dict[str, Any]]:
        with self.calling() as client:
            paginator = client.get_paginator("list_objects_v2")
            return list(paginator.paginate(Bucket=self.bucket, Prefix=self.prefix, **options))

    def versions(self, *, nested: bool = True) -> dict[str, str]:
        """Return each object's ETag by its path within this folder. A folder's marker ends with a slash."""
        pages = self._pages() if nested else self._pages(Delimiter="/")
        objects = (each for page in pages for each in page.get("Contents", ()))
        return {each["Key"].removeprefix(self.prefix): each["ETag"] for each in objects if each["Key"] != self.prefix}

    def names(self) -> list[str]:
        keys = [
            each.get("Key") or each["Prefix"]
            for page in self._pages(Delimiter="/")
            for each in (*page.get("Contents", ()), *page.get("CommonPrefixes", ()))
        ]
        return sorted({key.removeprefix(self.prefix).rstrip("/") for key in keys} - {""})

    def remove(self) -> None:
        keys = [*(self.prefix + name for name in self.versions()), self.key]
        left = [key for start in range(0, len(keys), 1000) for key in self._delete_together(keys[start : start + 1000])]
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(self._delete, left))

    def _delete_together(self, keys: list[str]) -> list[str]:
        """Delete in one request and return the keys left: any one can fail, and some services lack the call."""
        if len(keys) > 1:
            batch = {"Objects": [{"Key": key} for key in keys], "Quiet": True}
            with self.calling() as client, suppress(exceptions.ClientError):
                answer = client.delete_objects(Bucket=self.bucket, Delete=batch)
                return [each["Key"] for each in answer.get("Errors", ())]
        return keys

    def _delete(self, key: str) -> None:
        with suppress(FileNotFoundError), replace(self, key=key).calling() as client:
            client.delete_object(Bucket=self.bucket, Key=key)

    def move_to(self, target: S3Path, last: str) -> None:
        def copy(name: str) -> None:
            source = {"Bucket": self.bucket, "Key": self.prefix + name}
            with self.calling() as client:
                client.copy_object(Bucket=target.bucket, Key=target.prefix + name, CopySource=source)

        with ThreadPoolExecutor(8) as pool:
            list(pool.map(copy, [name for name in self.versions() if name != last]))
        copy(last)
        self.remove()

    def locked(self) -> AbstractContextManager[Callable[[], None]]:
        return leased(self / ".lock")

    def link(self, name: str, target: str) -> bool:
        """Do nothing, since a bucket has no links. Readers go by `latest.json`."""
        return False

    def is_real_folder(self) -> bool:
        return False
