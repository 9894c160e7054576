"""Storage on disks and in buckets: staging, publishing and reading runs."""

from newsvendor.store.paths import LocalPath, StoragePath


def storage_path(address: str) -> StoragePath:
    """Return the file or folder that a local path or an s3:// address names."""
    if not address.startswith("s3://"):
        return LocalPath.at(address)
    from newsvendor.store.s3 import S3Path  # It needs boto3, which is optional.

    return S3Path.at(address)
