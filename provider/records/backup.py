"""Copying a trial: into one file and back, or from SQLite into PostgreSQL.

A backup is a SQLite store with one more table, for the trial's files.
"""

import os
import re
import shutil
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from hubbub.errors import HubbubError, InputError, os_errors_as
from provider.close.audit import AuditReport, audit
from provider.settings import file as settings_file
from provider.settings.editing import STORE_VARIABLE, with_store_url
from provider.settings.sections import StoreSettings
from provider.settings.study import files_named, is_study_file
from provider.store.engine import copying
from provider.store.engine.database import Database
from provider.store.engine.health import UnusableStoreError
from provider.system.private_files import replace_file, write_private
from provider.trial.folder import Trial

# The settings, the secrets but for the notice of a running `serve --lan`, plug-in schemes, and the
# page's languages.
_KEPT = re.compile(r"hubbub\.toml|secrets/(?!lan$)\w[\w.-]*|\w+\.py|languages/\w[\w-]*\.(?i:toml)")
_SQLITE_MAGIC = b"SQLite format 3\0"


def back_up(trial: Trial, path: Path) -> None:
    """From one snapshot, which holds no writer up. `path` appears only once it is whole."""
    if os.path.lexists(path):
        raise InputError(f"{path} already exists; give another name, or delete it")
    cure = (
        "check that its folder exists, that you may write there and read the trial's files, "
        "and that the disk has room"
    )
    with os_errors_as(HubbubError, f"cannot back up to {path}", cure):
        files = _files_of(trial)
        with _scratch(path.parent) as draft:
            copying.write_backup(trial.database, files, draft)
            draft.replace(path)


def restore(path: Path, folder: Path, url: str | None = None) -> AuditReport:
    """Make a new trial, in SQLite unless `url` or the environment names a store, and audit it."""
    url = _store_for_restore(url)
    try:
        if (folder / settings_file.FILE_NAME).exists() or (folder / "secrets/key").exists():
            raise InputError(f"{folder} already holds a trial; give an empty folder with --dir")
        _check_whole(path)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with _scratch(folder) as draft:
            # Opening a store brings its schema up to date, and the backup must stay as it is.
            shutil.copyfile(path, draft)
            _unpack(draft, folder, url)
    except UnusableStoreError as error:
        raise InputError(
            f"{path} is not a whole backup ({error}); give a file from `hubbub backup`"
        ) from error
    except OSError as error:
        raise InputError(f"cannot use {error.filename or folder}: {error.strerror}") from error
    with Trial.open(folder) as trial, trial.database.read() as connection:
        return audit(connection)


def _check_whole(path: Path) -> None:
    with path.open("rb") as file:
        head = file.read(32)
    if not head.startswith(_SQLITE_MAGIC):
        raise UnusableStoreError("it is another kind of file")
    # SQLite would fill the rest of a last page with zeros, and the secrets may be there.
    page_bytes, pages = int.from_bytes(head[16:18]), int.from_bytes(head[28:])
    if path.stat().st_size < page_bytes * pages:
        raise UnusableStoreError("it is cut short")


def _unpack(draft: Path, folder: Path, url: str) -> None:
    with copying.read_backup(draft) as (source, files):
        known = (_KEPT.fullmatch(name) or is_study_file(name) for name in files)
        if settings_file.FILE_NAME not in files or not all(known):
            raise UnusableStoreError("its list of files is wrong")
        try:
            settings = with_store_url(files.pop(settings_file.FILE_NAME), url)
        except (UnicodeError, InputError) as error:
            raise UnusableStoreError("its settings are damaged") from error
        try:
            settings_file.build(tomllib.loads(settings), os.environ)
        except InputError as error:
            raise InputError(f"{error} (a restore takes its store.url from --to)") from None
        with closing(Database(url, folder)) as target, copying.copied(source, target):
            pass
    (folder / "secrets").mkdir(mode=0o700, exist_ok=True)
    for name, data in files.items():
        (folder / name).parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder / name).touch(mode=0o600)
        (folder / name).write_bytes(data)
    # Last, since it is what makes the folder a trial.
    write_private(folder / settings_file.FILE_NAME, settings)


def _store_for_restore(url: str | None) -> str:
    """Never the one in the backup's settings, which may be the live trial's."""
    forced = os.environ.get(STORE_VARIABLE)
    if url and forced and url != forced:
        raise InputError(f"{STORE_VARIABLE} would override --to; unset it, or leave --to out")
    return url or forced or StoreSettings().url


def _files_of(trial: Trial) -> dict[str, bytes]:
    folder = trial.folder
    paths = (*folder.glob("*"), *folder.glob("secrets/*"), *folder.glob("languages/*"))
    named = {path.relative_to(folder).as_posix(): path for path in paths if path.is_file()}
    kept = (*filter(_KEPT.fullmatch, named), *files_named(trial.settings))
    return {name: (folder / name).read_bytes() for name in kept}


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    """A name in a private folder, on the same disk, that is deleted with all its side files."""
    with tempfile.TemporaryDirectory(prefix=".hubbub-", dir=folder) as private:
        yield Path(private, "backup.db")


def move(trial: Trial, url: str) -> AuditReport:
    """The settings change only once the copy audits as the original does. The SQLite file stays."""
    if not trial.database.is_sqlite:
        raise InputError(
            f"the trial is already in PostgreSQL, at {trial.database}; to change servers, "
            "run `hubbub backup`, then `hubbub restore --to URL`"
        )
    if not url.startswith("postgres"):
        raise InputError("--to must be as in postgresql://user:password@host/hubbub")
    if trial.is_served():
        raise HubbubError("a provider is serving this trial; stop `hubbub serve` first")
    path = (trial.folder / settings_file.FILE_NAME).resolve()
    settings = with_store_url(path.read_bytes(), url)
    # The serving lock and the write lock keep anything from being stored that the copy would lack.
    with (
        trial.serving(),
        closing(Database(url, trial.folder)) as target,
        trial.database.write() as source,
    ):
        with copying.copied(source, target) as connection:
            report = audit(connection)
            if report.difference and report.difference != audit(source).difference:
                raise HubbubError(
                    f"the copy failed its audit in {report.difference}; the trial stays in SQLite"
                )
        cure = "set store.url yourself"
        with os_errors_as(HubbubError, f"the trial is copied, but {path} cannot be written", cure):
            # The URL may hold a password.
            old = path.stat()
            replace_file(path, settings, mode=0o600, owner=(old.st_uid, old.st_gid))
    return report
