"""Erasing people. It works whether or not a provider is running.

Readings go first and the name last, so an erasure that was cut short can be asked for again.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from contextlib import suppress

from hubbub.errors import HubbubError
from hubbub.protocol.address import BrokerAddress
from hubbub.protocol.topics import check_user_name
from provider.brokers import retained
from provider.brokers.connecting import provider_login
from provider.brokers.connection import BrokerLostError
from provider.noisemap.layers import publish
from provider.people import rewriting
from provider.people.enrolment import Roster, find
from provider.store import forgetting, namesakes, state
from provider.store.locks import no_other_review
from provider.store.users import User
from provider.trial import apart
from provider.trial.folder import Trial


def erase(trial: Trial, names: Iterable[str], *, may_pause: bool = True) -> list[str]:
    """Returns a sentence on each thing that is left for the operator to do.

    It blocks, and waits for the running provider, so never call it in that provider's own loop.
    With no names it repeats only the last steps, which clean the files.
    Unless it `may_pause` ingest, it leaves the rewrite of a large store to the operator.
    """
    names = list(dict.fromkeys(names))
    for name in names:
        check_user_name(name)
    with trial.database.read() as connection:
        leaving, imported = find(connection, names), namesakes.of(connection, names)
    notes = _erase_users(trial, leaving) if leaving else []
    if any(device.name not in names for device in imported.values()):
        notes.append(
            "An imported track of the same name was kept apart, and stays. If it is theirs, "
            "erase it too: `hubbub user list` shows it, as their name followed by -imported."
        )
    try:
        notes += _wipe_embedded_broker(trial)
        if may_pause:
            rewriting.rewrite(trial)
        else:
            notes += rewriting.rewrite_if_small(trial)
    except HubbubError as error:
        raise HubbubError(
            f"the data is erased, but traces remain in the files: {error}; "
            "when that is over, run `hubbub user erase --finish`"
        ) from error
    return notes


def _erase_users(trial: Trial, leaving: Sequence[User]) -> list[str]:
    database, names = trial.database, [user.name for user in leaving]
    # Their logins are about to end, and no other may write to their topics.
    with suppress(BrokerLostError):
        _clear_broker(trial, leaving)
    Roster(trial).revoke(names)
    _drop_rows(trial, leaving)
    apart.if_large(_publish_map, trial, trial.now(), sums_visits=True)
    # A review that began earlier may write what it had learned of them, so drop that after it.
    with no_other_review(database):
        _drop_rows(trial, leaving)
        try:
            _clear_broker(trial, leaving)
        except BrokerLostError as error:
            raise HubbubError(
                f"the readings are erased and the login is revoked, but the name remains: {error}; "
                f"once the broker is back, run `hubbub user erase {' '.join(names)}` again"
            ) from error
        with database.write() as connection:
            for user in leaving:
                forgetting.drop_name(connection, user.id)
            # Others' offsets were learned partly from them.
            state.note_reviewed(connection, None)
    left: set[str] = set()
    # A provider that reconnected just before the names went has published their quotas again.
    with suppress(BrokerLostError):
        left = _clear_broker(trial, leaving)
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
    return notes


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


def _clear_broker(trial: Trial, leaving: Sequence[User]) -> set[str]:
    """The topics that could not be cleared. Any one broker of a cluster will do."""
    if trial.settings.broker.url == "embedded":
        return set()
    *others, last = trial.broker_addresses
    for address in others:
        with suppress(BrokerLostError):
            return _clear_at(trial, address, leaving)
    return _clear_at(trial, last, leaving)


def _clear_at(trial: Trial, address: BrokerAddress, leaving: Sequence[User]) -> set[str]:
    provider = provider_login(trial, address)
    left: set[str] = set()
    for user in leaving:
        if uploads := retained.clear_quota(provider, user.name):
            logins = [provider]
            if user.salt:
                password = trial.keys.user_password(user.salt)
                logins.append(dataclasses.replace(address, username=user.name, password=password))
            for login in logins:
                with suppress(BrokerLostError):
                    retained.clear_uploads(login, uploads)
            left |= retained.clear_quota(provider, user.name)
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
