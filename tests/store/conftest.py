import uuid

import pytest

from fundwarden.store import database


@pytest.fixture
async def redis(redis_url):
    async with database.connect(redis_url) as client:
        yield client


@pytest.fixture
def prefix():
    return f"test-{uuid.uuid4().hex[:8]}"
