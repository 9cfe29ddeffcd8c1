import errno
import os
import shutil
from itertools import groupby
from pathlib import Path

import pytest

from hubbub.errors import HubbubError, InputError
from provider.web.publishing.folder import OWN_FILES, files_in, replacing

OLD = {"index.html": "old", "de.html": "alt", "data/map.geojson": "old map"}
NEW = {"index.html": "new", "fr.html": "neuf", "data/map.geojson": "new map"}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def publish(folder, files):
    with replacing(folder) as draft:
        write(draft, files)


def held(folder):
    return {name: (folder / name).read_text() for name in files_in(folder) if name != OWN_FILES}


@pytest.fixture
def site(tmp_path):
    publish(folder := tmp_path / "www" / "site", OLD)
    return folder


def test_a_new_site_replaces_the_old_one_and_leaves_what_was_added(site):
    added = {"CNAME": "noise.example", ".git/HEAD": "main", "data/notes.txt": "ours"}
    write(site, added)
    publish(site, NEW)
    assert held(site) == NEW | added
    write(site, mine := {"de.html": "written by hand"})
    publish(site, NEW)
    assert held(site) == NEW | added | mine


def test_an_added_file_is_not_overwritten_when_the_site_comes_to_need_its_name(site):
    write(site, mine := {"fr.html": "written by hand"})
    with pytest.raises(InputError, match=r"fr\.html was added"):
        publish(site, NEW)
    assert held(site) == OLD | mine


def test_someone_elses_folder_or_file_is_refused_and_an_empty_folder_is_used(tmp_path):
    write(tmp_path / "theirs", OLD)
    for out in (tmp_path / "theirs", tmp_path / "theirs/index.html"):
        with pytest.raises(InputError, match="new or empty folder"):
            publish(out, NEW)
    assert held(tmp_path / "theirs") == OLD
    (tmp_path / "empty").mkdir()
    publish(tmp_path / "empty", NEW)
    assert held(tmp_path / "empty") == NEW


def test_the_list_of_files_cannot_remove_anything_outside_the_folder(site):
    write(site.parent, {"beside.txt": "kept"})
    with (site / OWN_FILES).open("a") as names:
        names.write(f"../beside.txt\n{site.parent / 'beside.txt'}\n\n")
    publish(site, NEW)
    assert (site.parent / "beside.txt").exists()


def test_ctrl_c_while_writing_leaves_the_old_site(site):
    def interrupted():
        with replacing(site) as draft:
            write(draft, NEW)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert held(site) == OLD


def test_a_full_disk_leaves_the_old_site(site, monkeypatch):
    def fill(source, target):
        Path(target).write_text("half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(shutil, "copyfile", fill)
    with pytest.raises(HubbubError, match="No space left"):
        publish(site, NEW)
    assert held(site) == OLD


def before_each_change(monkeypatch, act):
    def after_acting(change):
        def changing(*arguments, **options):
            act()
            return change(*arguments, **options)

        return changing

    for name in ("replace", "unlink", "symlink_to"):
        monkeypatch.setattr(Path, name, after_acting(getattr(Path, name)))


def links_in(folder):
    return [path for path in folder.rglob("*") if path.is_symlink()]


def test_a_kill_at_any_step_leaves_one_whole_site_and_the_next_run_tidies_it(site, monkeypatch):
    write(site, added := {"CNAME": "noise.example"})
    left = []

    def as_a_kill_would_leave_it():
        left.append(shutil.copytree(site, site.parent / str(len(left)), symlinks=True))

    with monkeypatch.context() as patch:
        before_each_change(patch, as_a_kill_would_leave_it)
        publish(site, NEW)
    seen = [{name: text for name, text in held(it).items() if name[0] != "."} for it in left]
    assert [its for its, _ in groupby(seen)] == [OLD | added, NEW | added]
    for folder in left:
        publish(folder, third := {"index.html": "third"})
        assert (held(folder), links_in(folder)) == (third | added, [])


def test_ctrl_c_among_the_renames_leaves_the_old_site_as_plain_files(site, monkeypatch):
    stops = [KeyboardInterrupt]

    def stop_once():
        if (site / "index.html").is_symlink() and stops:
            raise stops.pop()

    before_each_change(monkeypatch, stop_once)
    with pytest.raises(KeyboardInterrupt):
        publish(site, NEW)
    assert (held(site), links_in(site)) == (OLD, [])


def test_a_disk_without_links_is_named_and_keeps_the_old_site(site, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    monkeypatch.setattr(Path, "symlink_to", refuse)
    with pytest.raises(HubbubError, match=r"symbolic link.*publish elsewhere and copy"):
        publish(site, NEW)
    assert held(site) == OLD


def test_the_current_folder_stays_the_same_folder(site, monkeypatch):
    monkeypatch.chdir(site)
    publish(Path(), NEW)
    assert held(Path()) == held(site) == NEW
