"""Erasing people. It works whether or not a provider is running.

The commit that revokes them also records that an erasure is owed. Every later step can be done
again, and the record goes last, so whoever finds it after a restart can finish the work.

A rewrite of the database's files holds up everyone's ingest, so it may be left for later.
A file in the trial's folder says that one is owed, until it has been done. Erasures take turns,
so none is owed anew during a rewrite.
"""

import dataclasses
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from hubbub.errors import HubbubError
from hubbub.protocol.address import BrokerAddress
from hubbub.protocol.topics import check_user_name
from provider.brokers import retained
from provider.brokers.connecting import provider_login
from provider.brokers.connection import BrokerLostError
from provider.noisemap.layers import publish
from provider.people import leftovers
from provider.people.enrolment import Roster, find
from provider.store.engine import scrubbing
from provider.store.engine.locks import no_other_erasure, no_other_review
from provider.store.imports import imported_names
from provider.store.ledger import state
from provider.store.people import erasures, forgetting, users
from provider.store.people.users import User
from provider.trial import apart
from provider.trial.folder import Trial

log = logging.getLogger(__name__)

CURE = "if it lasts, see the log of `hubbub serve`, or run `hubbub user erase --finish`"
# A store this small is rewritten in about the time of a close, so nothing need be left for later.
SMALL_BYTES = 64_000_000
REWRITE_OWED = "fragments of a withdrawn person's data may remain in the database's files"
REWRITE_CURE = "run `hubbub user erase --finish` at a quiet hour; it holds up ingest"

_REWRITE_MARK = "rewrite-owed"


def erase(trial: Trial, names: Iterable[str], *, may_pause: bool = True) -> list[str]:
    """Returns a sentence on each thing that is left for the operator to do.

    It blocks, and waits for the running provider, so never call it in that provider's own loop.
    With no names it finishes what is owed, and cleans the files.
    Unless it `may_pause` ingest, it leaves the rewrite of a large store to the operator.
    """
    names = list(dict.fromkeys(names))
    for name in names:
        check_user_name(name)
    with trial.database.read() as connection:
        leaving, imported = find(connection, names), imported_names.of(connection, names)
    begin(trial, leaving)
    with no_other_erasure(trial.database):
        notes = _finish(trial, may_pause=may_pause)
    if any(device.name not in names for device in imported.values()):
        notes.insert(
            0,
            "An imported track of the same name was kept apart, and stays. If it is theirs, "
            "erase it too: `hubbub user list` shows it, as their name followed by -imported.",
        )
    return notes


def begin(trial: Trial, leaving: Sequence[User]) -> None:
    """Once this returns, they will be erased whatever happens to this process."""
    keys = trial.keys
    with trial.database.write() as connection:
        current = users.named(connection, [user.name for user in leaving])
        for asked in leaving:
            # They may have been erased meanwhile, and the name taken by someone new.
            if (user := current.get(asked.name)) and user.id == asked.id:
                digest = user.salt and keys.login_digest(user.name, keys.user_password(user.salt))
                erasures.owe(connection, user.id, user.name, digest)
                users.revoke(connection, user.id)


def finish_withdrawals(trial: Trial) -> None:
    """All that are owed, for a provider: it holds ingest up little, and tells the log."""
    with no_other_erasure(trial.database):
        with trial.database.read() as connection:
            owed = erasures.owed(connection)
        if not owed:
            return
        notes = _finish(trial, may_pause=False, nameless=True)
    log.info("a participant withdrew, and their data is erased")
    for note in notes:
        log.warning("after a withdrawal: %s", note)


def clear_traces(trial: Trial) -> None:
    """Take readings that their owner has deleted out of the map, and out of the store's files."""
    apart.if_large(_publish_map, trial, trial.now(), sums_visits=True)
    with no_other_erasure(trial.database):
        owe_rewrite(trial)
        for note in rewrite(trial, may_pause=False):
            log.warning("after a participant deleted readings: %s", note)


def unfinished(count: int) -> str:
    return f"{count} erasure{' is' if count == 1 else 's are'} begun and not yet finished"


def _finish(trial: Trial, *, may_pause: bool, nameless: bool = False) -> list[str]:
    database = trial.database
    with database.read() as connection:
        owed = erasures.owed(connection)
        names_now = users.names_of(connection, [each.user_id for each in owed]).values()
        stored = users.named(connection, names_now).values()
    if leaving := [user for user in stored if not forgetting.is_erased(user.name)]:
        _erase_users(trial, leaving)
    notes = []
    if names := [each.name for each in owed if each.name]:
        notes = _what_remains(trial, names)
        if nameless:
            # A note may quote their topic or their file, and a log outlasts the erasure.
            quoted = re.compile(rf"(?<![^\W_])({'|'.join(map(re.escape, names))})(?![^\W_])")
            notes = [quoted.sub("+", note) for note in notes]
        with database.write() as connection:
            for each in owed:
                erasures.drop_name(connection, each.user_id)
    try:
        notes += _wipe_embedded_broker(trial)
        owe_rewrite(trial)
        try:
            notes += rewrite(trial, may_pause=may_pause)
        except HubbubError:
            # Each new try would hold up ingest, so the rewrite is now owed by the operator.
            _note_done(trial, owed)
            raise
    except HubbubError as error:
        raise HubbubError(
            f"the data is erased, but traces remain in the files: {error}; "
            "when that is over, run `hubbub user erase --finish`"
        ) from error
    _note_done(trial, owed)
    return notes


def _note_done(trial: Trial, owed: Sequence[erasures.Owed]) -> None:
    with trial.database.write() as connection:
        for each in owed:
            erasures.note_done(connection, each.user_id)


def _erase_users(trial: Trial, leaving: Sequence[User]) -> None:
    database, salts = trial.database, {user.name: user.salt for user in leaving}
    # The broker has yet to hear that their logins end, and no other may write to their topics.
    with suppress(BrokerLostError):
        _clear_broker(trial, salts)
    Roster(trial).revoke([])
    _drop_rows(trial, leaving)
    apart.if_large(_publish_map, trial, trial.now(), sums_visits=True)
    # A review that began earlier may write what it had learned of them, so drop that after it.
    with no_other_review(database):
        _drop_rows(trial, leaving)
        try:
            _clear_broker(trial, salts)
        except BrokerLostError as error:
            raise HubbubError(
                f"the readings are erased and the login is revoked, but the name remains: {error}; "
                "once the broker is back, a running provider finishes the erasure, and so does "
                "`hubbub user erase --finish`"
            ) from error
        with database.write() as connection:
            for user in leaving:
                forgetting.drop_name(connection, user.id)
            # Others' offsets were learned partly from them.
            state.note_reviewed(connection, None)


def _what_remains(trial: Trial, names: Sequence[str]) -> list[str]:
    with trial.database.read() as connection:
        taken_again = users.named(connection, names)
    left: set[str] = set()
    # A provider that reconnected just before the names went has published their quotas again.
    with suppress(BrokerLostError):
        left = _clear_broker(trial, {name: None for name in names if name not in taken_again})
    notes = [
        f"The broker still retains a message that the device put on {topic!r}. Hubbub may not "
        "write there: clear it with the broker's own tools."
        for topic in sorted(left)
    ]
    if not trial.keeps_accounts:
        notes.append(
            "The broker in broker.url keeps its own accounts. Remove these there, "
            "or their next message enrols them anew."
        )
    return notes + leftovers.notes_on(trial, names)


def _publish_map(trial: Trial, now: float) -> None:
    publish(trial.database, trial.settings, now)


def _drop_rows(trial: Trial, leaving: Sequence[User]) -> None:
    """A slot to a transaction, so that ingest goes on in between."""
    database = trial.database
    for user in leaving:
        with database.read() as connection:
            lengths = forgetting.slot_lengths(connection, trial.settings)
            slots = forgetting.slots_of(connection, user.id)
        for slot in slots:
            forgetting.redact_ahead(database, user.id, slot, lengths)
            with database.write_in_turn() as connection:
                forgetting.drop_slot_of(connection, user.id, slot, lengths)
        forgetting.drop_prints_of(database, user.id)
        with database.write() as connection:
            forgetting.drop_details(connection, user.id)


def _clear_broker(trial: Trial, salts: Mapping[str, str | None]) -> set[str]:
    """The topics that could not be cleared. Any one broker of a cluster will do."""
    if trial.settings.broker.url == "embedded":
        return set()
    *others, last = trial.broker_addresses
    for address in others:
        with suppress(BrokerLostError):
            return _clear_at(trial, address, salts)
    return _clear_at(trial, last, salts)


def _clear_at(trial: Trial, address: BrokerAddress, salts: Mapping[str, str | None]) -> set[str]:
    provider = provider_login(trial, address)
    left: set[str] = set()
    for name, salt in salts.items():
        if uploads := retained.clear_quota(provider, name):
            logins = [provider]
            if salt:
                password = trial.keys.user_password(salt)
                logins.append(dataclasses.replace(address, username=name, password=password))
            for login in logins:
                with suppress(BrokerLostError):
                    retained.clear_uploads(login, uploads)
            left |= retained.clear_quota(provider, name)
    return left


def _wipe_embedded_broker(trial: Trial) -> list[str]:
    folder = trial.folder / "broker"
    retained.request_wipe(folder)
    if (folder / retained.WIPE_REQUEST).exists():
        # A provider tends its broker before it confirms a change of logins, even an empty one.
        Roster(trial).revoke([])
    if (folder / retained.WIPE_REQUEST).exists():
        return [
            f"The broker's files in {folder} are in use and still hold old messages. "
            "Stop `hubbub serve`, and run `hubbub user erase --finish`."
        ]
    return []


def is_rewrite_owed(trial: Trial) -> bool:
    return (trial.folder / _REWRITE_MARK).exists()


def owe_rewrite(trial: Trial) -> None:
    try:
        (trial.folder / _REWRITE_MARK).touch()
    except OSError as error:
        raise HubbubError(f"cannot write in {trial.folder} ({error.strerror})") from error


def rewrite(trial: Trial, *, may_pause: bool = True) -> list[str]:
    """Unless it `may_pause` ingest, a large store gets only what is quick, and this says so."""
    if not may_pause and trial.database.size_bytes() > SMALL_BYTES:
        scrubbing.empty_log(trial.database)
        return [f"{REWRITE_OWED.capitalize()}: {REWRITE_CURE}."]
    scrubbing.scrub(trial.database)
    (trial.folder / _REWRITE_MARK).unlink(missing_ok=True)
    return []
