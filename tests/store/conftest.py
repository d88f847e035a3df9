"""The fixture that the store's tests share."""

import pytest


@pytest.fixture(params=["memory", "sqlite", "redis"])
def store(request, tmp_path):
    """The URL of an empty one."""
    if request.param == "redis":
        return request.getfixturevalue("redis").url
    return f"sqlite:///{tmp_path}/lab.db" if request.param == "sqlite" else "memory"
