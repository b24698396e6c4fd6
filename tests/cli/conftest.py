from tests.archive.conftest import _packed, archive, scans

__all__ = ["_packed", "archive", "scans"]
