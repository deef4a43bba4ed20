import signal

import pytest

from tests.reports.helpers import Reports


@pytest.fixture
def reports(tmp_path):
    # The commands take these signals over, as they are loaded.
    before = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGHUP)}
    yield Reports(tmp_path)
    for number, handler in before.items():
        signal.signal(number, handler)
