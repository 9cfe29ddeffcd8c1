"""Moving a SQLite trial into PostgreSQL."""

from contextlib import closing

from hubbub.errors import HubbubError, InputError, os_errors_as
from provider.close.audit import AuditReport, audit
from provider.settings.editing import with_store_url
from provider.settings.file import FILE_NAME
from provider.store.engine.copying import copied
from provider.store.engine.database import Database
from provider.system.private_files import replace_file
from provider.trial.folder import Trial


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
    path = (trial.folder / FILE_NAME).resolve()
    settings = with_store_url(path.read_bytes(), url)
    # The serving lock and the write lock keep anything from being stored that the copy would lack.
    with (
        trial.serving(),
        closing(Database(url, trial.folder)) as target,
        trial.database.write() as source,
    ):
        with copied(source, target) as connection:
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
