import pytest

from stefdi import StefdiError
from stefdi.support.files import atomic_write, write_bytes


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    path = tmp_path / "model"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (b"old", [path])


def test_a_link_and_a_mode_are_kept(tmp_path):
    path, link = tmp_path / "model", tmp_path / "link"
    path.touch(0o600)
    link.symlink_to(path)
    write_bytes(link, b"new")
    assert (link.is_symlink(), path.read_bytes(), path.stat().st_mode & 0o777) == (
        True,
        b"new",
        0o600,
    )


@pytest.mark.parametrize(("name", "cause"), [(".", "it is a folder"), ("no/model", "no folder")])
def test_an_impossible_path_is_named(tmp_path, name, cause):
    with pytest.raises(StefdiError, match=cause):
        write_bytes(tmp_path / name, b"")
