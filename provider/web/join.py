"""`/join`: someone who has scanned a poster gets a login, and a page tries a link."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Generic, Literal, TypeVar

import msgspec
from aiohttp import web

from hubbub.errors import InputError
from hubbub.protocol.topics import is_user_name
from hubbub.units import DAY_S
from provider.people import invites
from provider.people.invites import Applicant, Refusal
from provider.store.people import users
from provider.trial.folder import Trial
from provider.web.gate import Gate, guarded, is_https, same_secret

PATH = "/join"
_REASON = "Hubbub-Refusal"
# The longest that browsers keep a cookie.
_COOKIE_S = 400 * DAY_S
_REFUSALS: dict[Refusal, tuple[int, str]] = {
    "unknown": (404, "This invitation is not known, so scan the code again or check the link."),
    "full": (409, "This invitation is full, so ask the organiser whether there is another."),
    "ended": (410, "This invitation has ended, so nobody else can join with it."),
    "withdrawn": (410, "This invitation has been withdrawn, so nobody else can join with it."),
    "revoked": (403, "This phone's account has been closed, so ask the organiser for help."),
    "reissued": (403, "You already take part, so ask the organiser for your new link."),
    "own_accounts": (403, "This trial cannot take people from a poster, so tell the organiser."),
}

_State = Literal["good", "revoked", "reissued", "unknown"]

Question = TypeVar("Question")
Answer = TypeVar("Answer")

# Keeps a batch's transaction short.
_MOST_AT_ONCE = 100


class _Link(msgspec.Struct):
    user: str
    password: str


class _Wanted(msgspec.Struct):
    """`user` and `password` are a login that the device already holds, for the check alone."""

    invite: str
    # Whoever knows it can fetch the login, so a short one would be a weak password.
    nonce: Annotated[str, msgspec.Meta(pattern=r"\A[A-Za-z0-9_-]{16,128}\Z")] | None = None
    user: str | None = None
    password: str | None = None


def join_routes(trial: Trial) -> list[web.RouteDef]:
    desk = _Desk(trial)
    return [
        web.post(PATH, guarded(desk.join, trial.settings)),
        web.post(f"{PATH}/check", guarded(desk.check, trial.settings)),
        web.post(f"{PATH}/link", guarded(desk.try_link, trial.settings)),
    ]


class _Desk:
    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._gate = Gate(trial.settings)
        # However many guess, the store answers one question at a time.
        self._looks = Batches(partial(invites.refusals, trial), rest_s=0.02)
        # Each batch has the broker reload every login, and it needs time for readings too.
        self._joins = Batches(partial(invites.join, trial), rest_s=0.2)
        # Cookies ignore ports, and one machine may serve several trials.
        self._cookie = f"hubbub-join-{trial.keys.fingerprint}"

    async def check(self, request: web.Request) -> web.Response:
        """Changes nothing. It spares a person reading the terms of a study that is full."""
        wanted = await _wanted(request)
        held = _Link(user=wanted.user, password=wanted.password or "") if wanted.user else None
        state = await self._judge(request, held) if held else "unknown"
        # A revoked login counts, or scanning again would undo the revocation.
        returning = state in ("good", "revoked")
        if state == "reissued":
            return self._refuse(request, "reissued")
        if not returning and (refusal := await self._looks.ask(self._applicant(request, wanted))):
            return self._refuse(request, refusal, is_counted=held is not None)
        return web.json_response({"returning": returning})

    async def try_link(self, request: web.Request) -> web.Response:
        """Dead links are counted here, so that a hall full of them shuts nobody out of `/me/`."""
        try:
            link = msgspec.json.decode(await request.read(), type=_Link)
        except msgspec.DecodeError:
            raise InputError('Send JSON such as {"user": "NAME", "password": "SECRET"}.') from None
        state = await self._judge(request, link)
        # A broker with accounts of its own may know a login that the trial does not.
        is_open = state == "unknown" and not self._trial.keeps_accounts
        return web.json_response({"state": "unchecked" if is_open else state})

    async def join(self, request: web.Request) -> web.Response:
        applicant = self._applicant(request, await _wanted(request))
        login = await self._looks.ask(applicant) or await self._joins.ask(applicant)
        if isinstance(login, str):
            return self._refuse(request, login)
        response = web.json_response(login._asdict())
        if nonce := self._nonce_of(login.password, applicant):
            # Safari may empty a page's storage after a week without a visit, but keeps this.
            response.set_cookie(
                self._cookie,
                nonce,
                max_age=_COOKIE_S,
                path=PATH,
                httponly=True,
                samesite="Strict",
                secure=is_https(request, self._trial.settings),
            )
        return response

    def _applicant(self, request: web.Request, wanted: _Wanted) -> Applicant:
        """A request with no nonce is always a new person, whatever cookies its client keeps."""
        earlier = request.cookies.get(self._cookie, "") if wanted.nonce else ""
        return Applicant(
            token="".join(wanted.invite.split()).lower(),
            nonce=wanted.nonce,
            earlier_nonce=earlier if earlier.isascii() else None,
        )

    def _nonce_of(self, password: str, applicant: Applicant) -> str | None:
        """The applicant's new nonce, if that and not an earlier one gave this password."""
        keys, nonce = self._trial.keys, applicant.nonce
        return nonce if nonce and keys.user_password(keys.joining_salt(nonce)) == password else None

    async def _judge(self, request: web.Request, link: _Link) -> _State:
        """While an address is limited, a right guess gets the same answer as a wrong one."""
        self._gate.check_open(request)
        state = await asyncio.to_thread(self._state_of, link)
        self._gate.check_open(request)
        if state == "unknown":
            self._gate.count_wrong(request)
        return state

    def _state_of(self, link: _Link) -> _State:
        """Without a password that was once right, every name is unknown, by the same steps."""
        name = link.user if is_user_name(link.user) else ""
        with self._trial.database.read() as connection:
            user = users.named(connection, [name]).get(name)
            replaced = users.replaced_salts(connection, name)
        salt = user.salt if user else None
        passwords = map(self._trial.keys.user_password, [salt or "", *replaced])
        is_current, *were = (same_secret(link.password, password) for password in passwords)
        if user and salt and is_current:
            return "revoked" if user.revoked else "good"
        return "reissued" if any(were) else "unknown"

    def _refuse(
        self, request: web.Request, refusal: Refusal, *, is_counted: bool = False
    ) -> web.Response:
        """Only refusals are limited, or a few slips would shut out a hall behind one address."""
        status, sentence = _REFUSALS[refusal]
        # The page words the refusal in its own language.
        headers: dict[str, str] = {_REASON: refusal}
        # Someone whose link was reissued has guessed nothing.
        is_free = is_counted or refusal == "reissued"
        if is_free or not (wait_s := self._gate.wait_s(request)):
            if not is_free:
                self._gate.count_wrong(request)
            return web.Response(status=status, text=f"{sentence}\n", headers=headers)
        if refusal == "unknown":
            sentence = "Too many wrong links have come from this network, so scan the code again."
            headers[_REASON] = "too_many"
        headers["Retry-After"] = str(wait_s)
        return web.Response(status=429, text=f"{sentence}\n", headers=headers)


async def _wanted(request: web.Request) -> _Wanted:
    try:
        return msgspec.json.decode(await request.read(), type=_Wanted)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise InputError(
            'Send JSON such as {"invite": "TOKEN"}, with an optional "nonce" of 16 to 128 '
            "letters, digits, _ and -."
        ) from None


class Batches(Generic[Question, Answer]):
    """Requests that come together are served together, by one call in one thread.

    A lone request is served at once. While more wait, batches are `rest_s` apart.
    """

    def __init__(self, work: Callable[[list[Question]], Sequence[Answer]], rest_s: float) -> None:
        self._work, self._rest_s = work, rest_s
        self._waiting: list[tuple[Question, asyncio.Future[Answer]]] = []
        self._serving: asyncio.Task[None] | None = None

    async def ask(self, question: Question) -> Answer:
        answer: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        self._waiting.append((question, answer))
        if self._serving is None or self._serving.done():
            self._serving = asyncio.create_task(self._serve())
        return await asyncio.shield(answer)

    async def _serve(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting[:_MOST_AT_ONCE], self._waiting[_MOST_AT_ONCE:]
            try:
                answers = await asyncio.to_thread(self._work, [question for question, _ in batch])
            except Exception as error:
                for _, waiter in batch:
                    waiter.set_exception(error)
            else:
                for (_, waiter), answer in zip(batch, answers, strict=True):
                    waiter.set_result(answer)
            if self._waiting:
                await asyncio.sleep(self._rest_s)
