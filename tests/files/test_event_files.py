import pytest

from fundwarden.files.event_files import UnreadableFile, read_event_files

FIRST, SECOND = '{"name": "招商\u2028银行"}', '{"id": "2"}'


def read(tmp_path, content):
    path = tmp_path / "events.jsonl"
    path.write_bytes(content)
    return [(p, source.rpartition(":")[2]) for p, source in read_event_files([str(path)])]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_line_ends_and_blank_lines_make_no_difference(tmp_path, encoding, newline):
    content = newline.join([FIRST, "", "  ", f" {SECOND}\t", ""]).encode(encoding)

    assert read(tmp_path, content) == [(FIRST.encode(), "1"), (SECOND.encode(), "4")]


def test_a_line_in_a_legacy_code_page_is_passed_on_as_it_is(tmp_path):
    line = '{"name": "招商银行"}'.encode("gbk")

    assert read(tmp_path, line + b"\n{}") == [(line, "1"), (b"{}", "2")]


def test_a_damaged_utf_16_file_is_named(tmp_path):
    with pytest.raises(UnreadableFile, match=r"events\.jsonl: .*save it as UTF-8"):
        read(tmp_path, SECOND.encode("utf-16")[:-1])


def test_an_empty_file_is_warned_about(tmp_path, caplog):
    assert read(tmp_path, b"\r\n") == []
    assert "events.jsonl holds no events" in caplog.text
