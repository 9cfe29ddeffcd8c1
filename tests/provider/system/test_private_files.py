import pytest

from provider.system.private_files import write_private


def test_a_secret_and_its_new_folder_are_private(tmp_path):
    path = tmp_path / "secrets" / "key"
    write_private(path, "old")
    path.chmod(0o644)
    write_private(path, "clé")
    assert path.read_text(encoding="utf-8") == "clé"
    assert path.stat().st_mode & 0o777 == 0o600
    assert path.parent.stat().st_mode & 0o777 == 0o700


def test_a_failed_write_keeps_the_old_text_and_leaves_no_draft(tmp_path):
    path = tmp_path / "key"
    write_private(path, "old")
    with pytest.raises(UnicodeEncodeError):
        write_private(path, "\ud800")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
