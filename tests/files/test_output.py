import pytest

from diht.errors import InputError
from diht.files import check_writable, csv_cell, write_atomically
from diht.files.output import replacing


def test_a_failed_write_keeps_the_old_file_and_leaves_no_other(tmp_path):
    write_atomically(tmp_path / "out", b"old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "out") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_replaced_file_keeps_its_mode_and_its_links(tmp_path):
    (tmp_path / "out").touch(mode=0o600)
    (tmp_path / "link").symlink_to("out")
    write_atomically(tmp_path / "link", b"new")
    assert (tmp_path / "out").read_bytes() == b"new"
    assert (tmp_path / "out").stat().st_mode & 0o777 == 0o600


def test_checking_a_path_leaves_nothing_behind(tmp_path):
    check_writable(tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "message"),
    [("", "is a folder"), ("absent/out", "does not exist"), ("x" * 300, "long")],
)
def test_a_path_that_cannot_be_written_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_writable(tmp_path / name)


def test_only_text_that_could_be_a_formula_is_marked():
    for text in ("=1+1", "+1", "-x", "@SUM(A1)", "  =1", "\tx"):
        assert csv_cell(text) == f"'{text}"
    for text in ("", "900 nm", "[bold]=1+1"):
        assert csv_cell(text) == text
