"""A file with no line ends, such as a database dump named by mistake, is not read whole."""

import tracemalloc

import pytest

from fundwarden.files import event_files
from fundwarden.files.event_files import read_event_files

MOST = 64 * 1024 * 1024


@pytest.mark.slow
@pytest.mark.parametrize(("length", "whole"), [(MOST, True), (MOST + 2, False)])
def test_a_line_is_whole_up_to_the_limit(tmp_path, length, whole):
    path = tmp_path / "events.jsonl"
    path.write_text(f"{'x' * (length - 1)}y\r\n{{}}")

    first, second = read_event_files([str(path)])

    assert first.payload.endswith(b"y") == whole
    assert second == (b"{}", f"{path}:2")


def test_the_rest_of_a_long_line_is_skipped_and_its_start_is_not_taken_for_an_event(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(event_files, "MAX_LINE_CHARACTERS", 100)
    path = tmp_path / "events.jsonl"
    path.write_text(f"{{}}{' ' * 5_000_000}x\n[]")

    tracemalloc.start()
    payloads = [payload for payload, _ in read_event_files([str(path)])]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    assert payloads == [b"{}".ljust(101), b"[]"]
    assert peak < 1_000_000
