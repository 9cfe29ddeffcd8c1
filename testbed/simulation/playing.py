"""One set of rules over all the slots: value, allocate, spend, learn, and let people react."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs

from hubbub.errors import InputError
from phone_sim.person import MapUse
from phone_sim.reactions import Model, Reactions
from phone_sim.responder import Responder
from phone_sim.volunteers import HintFollower, Improviser, Volunteer
from provider.rules.arrays import Flags, Floats, Ints, sums
from provider.rules.rewards import market, offers
from provider.rules.rewards.allocation import Totals
from provider.rules.rewards.cost import cost_from
from provider.rules.rewards.market import Ending, Participants, Quotas
from provider.rules.rewards.schemes import Scheme
from provider.settings.arms import of_market
from provider.settings.sections import Settings
from provider.trial import plugins
from testbed.simulation.crowd import Crowd
from testbed.simulation.intake import SlotReadings, take_in
from testbed.simulation.mapping import SlotMap
from testbed.simulation.offering import SimulatedOffers
from testbed.simulation.responding import Balances, Responses
from testbed.simulation.spending import Spending, spend
from testbed.simulation.valuing import Valuation, Valued


@dataclass(frozen=True)
class Scenario:
    """All that is the same under every scheme. `intakes` and `uses` have an entry for each slot.

    `settings` are those by which readings are taken in. With `trust`, they are also reviewed.
    `planted` says, by an offer's name, how many times as long it makes the walks of those drawn.
    """

    crowd: Crowd
    settings: Settings
    model: Model
    behaviour: Ints
    trust: bool = False
    seed: int = 1
    elasticity: float = 0.0
    responder: type[Responder] = Responder
    planted: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def intakes(self) -> Sequence[SlotReadings]:
        """As they are if nobody follows a hint."""
        return list(take_in(self.crowd, self.settings, trust=self.trust))

    @cached_property
    def uses(self) -> Sequence[Sequence[MapUse]]:
        return self.crowd.map_uses(self.settings.clock.slot_s)

    @cached_property
    def expected_s(self) -> Floats:
        return np.array([[use.declared_s for use in slot] for slot in self.uses], np.float64)

    @cached_property
    def actual_s(self) -> Floats:
        return np.array([[use.actual_s for use in slot] for slot in self.uses], np.float64)

    @cached_property
    def standing(self) -> Flags:
        return np.array([[use.standing for use in slot] for slot in self.uses], bool)


def set_scenario(
    crowd: Crowd, model: Model, seed: int, settings: Settings, **others: Any
) -> Scenario:
    return Scenario(crowd, settings, model, model.deal(crowd.people, seed), seed=seed, **others)


def with_quota(settings: Settings, **changes: Any) -> Settings:
    return structs.replace(settings, quota=structs.replace(settings.quota, **changes))


class Played(NamedTuple):
    """A slot in which quotas were spent. Each array has an entry for everyone.

    `closed` is the slot before, and `cost` is of that one alone. `contribution` includes what is
    still fading. `wanted_s` leaves out free looks at an empty map. `stays` is who is left after.
    With arms, `totals` are those of the first. `offered` moves on with the run.
    """

    start: int
    closed: Valued
    opened: SlotReadings
    map: SlotMap | None
    totals: Totals
    contribution: Floats
    cost: Floats
    demand_s: Floats
    quota_s: Floats
    spending: Spending
    wanted_s: Floats
    served_s: Floats
    stays: Flags
    offered: SimulatedOffers


class Market:
    """One scheme's ledger. Call `close` and `spend` in turn. Only its `members` take part."""

    totals: Totals

    def __init__(
        self, settings: Settings, first_slot: int, members: Flags, seed: str, own: Scheme | None
    ) -> None:
        self._settings, self._members, self._seed, self._own = settings, members, seed, own
        self._scheme = self._named(settings.quota.scheme)
        self.earners = members & (not self._scheme.serves_everyone)
        self._people = Participants.idle(len(members))._replace(revoked=~members)
        self._welcome_s: Floats = np.where(members, float(settings.quota.welcome_s), 0.0)
        end = first_slot + settings.clock.slot_s
        self._slot = Ending(first_slot, end, self._scheme, Quotas.empty())

    def column(self, name: str) -> Floats:
        """One of the open slot's `Quotas`, with an entry for everyone."""
        quotas = self._slot.quotas
        return sums(quotas.user_id, getattr(quotas, name), len(self._welcome_s))

    def close(self, closed: Valued, demand_s: Floats, standing: Flags, start: int) -> None:
        """Open the slot at `start`. A `standing` demand is sent only when it changes."""
        unsent = standing & (demand_s == self._people.demand_s)
        people = self._people._replace(
            measured=closed.measured,
            demand_s=demand_s,
            demand_at=np.where(unsent, self._people.demand_at, closed.start),
            trust=closed.trust,
            reviewed_trust=closed.trust,
            added=closed.added,
            bonus=closed.bonus,
            data_charge=closed.data_charge,
            battery_wh=closed.battery_wh,
            measured_s=closed.measured_s,
        )
        self.totals, quotas, spread = market.close(
            self._slot, people, start, self._scheme, self._settings, seed=self._seed
        )
        self._people = people._replace(spread=spread)
        end = start + self._settings.clock.slot_s
        self._slot = Ending(start, end, self._named(self.totals.scheme), quotas)

    def spend(
        self, uses: Sequence[MapUse | None], first_upload: Floats, live: SlotMap | None
    ) -> Spending:
        """`first_upload` is when each person's first trusted reading of the open slot arrives."""
        quotas = self._slot.quotas
        spending = spend(
            [use if is_in else None for use, is_in in zip(uses, self._members, strict=True)],
            self.totals,
            quotas,
            welcome_s=self._welcome_s,
            contributes_at=np.where(self.column("contribution") > 0, -np.inf, first_upload),
            end=self._slot.end,
            scheme=self._scheme,
            rules=self._settings.quota,
            live=live,
        )
        self._welcome_s = self._welcome_s - spending.welcome_s
        used_s = spending.used_s[quotas.user_id]
        self._slot = self._slot._replace(quotas=quotas._replace(used_s=used_s))
        return spending

    def at_limit(self) -> Flags:
        """Those whom no offer could bring more in the open slot."""
        quotas, found = self._slot.quotas, np.zeros(len(self._members), bool)
        terms = self.totals.limit_s_per_bit, self._scheme, self._settings.quota
        held = zip(quotas.contribution.tolist(), quotas.quota_s.tolist(), strict=True)
        found[quotas.user_id] = [
            offers.is_at_limit(bits, quota_s, *terms) for bits, quota_s in held
        ]
        return found

    def _named(self, name: str) -> Scheme:
        return self._own if self._own and self._own.name == name else plugins.named(name)


def play(
    scenario: Scenario, settings: Settings, arms: Sequence[str] = (), scheme: Scheme | None = None
) -> Iterator[Played]:
    """Every slot but the first, which only collects.

    `settings` may differ from the scenario's in how quotas are given. Given each person's arm, the
    arms have a market each. Otherwise all follow `[quota]`. A `scheme` is used wherever the
    settings give its name.
    """
    slot_s, count = settings.clock.slot_s, len(scenario.behaviour)
    starts, improvisers = scenario.crowd.slot_starts, _improvisers(scenario, settings)
    followers, intakes = _steered(scenario, settings, improvisers)
    reactions = Reactions(scenario.model, scenario.behaviour, slot_s)
    valuation, left_at = Valuation(settings, count), np.full(count, np.inf)
    members: dict[str | None, Flags] = {arm: np.equal(arms, arm) for arm in sorted(set(arms))}
    markets = [
        Market(
            of_market(settings, arm, its.mean().item()),
            starts[0],
            its,
            f"{scenario.seed}/{arm}",
            scheme,
        )
        for arm, its in (members or {None: np.ones(count, bool)}).items()
    ]

    def column(name: str) -> Floats:
        return reduce(add, (each.column(name) for each in markets))

    earners = reduce(add, (each.earners for each in markets))
    offered = SimulatedOffers(settings, arms, earners, scenario.seed)
    responses = Responses(
        improvisers,
        earners,
        offered,
        planted=scenario.planted,
        responder=scenario.responder,
        elasticity=scenario.elasticity,
        seed=scenario.seed,
        first_slot=starts[0],
        settings=settings,
    )
    responses.choose(starts[0], Balances(*np.zeros((4, count))), reactions.present)
    valuation.open(first := next(intakes), left_at)
    offered.count(first.seconds, reactions.present)
    for index, start in enumerate(starts[1:], 1):
        closed, end = valuation.close(offered.extra), start + slot_s
        demand_s = reactions.declare(scenario.expected_s[index], column("equilibrium_s"))
        for each in markets:
            each.close(closed, demand_s, scenario.standing[index], start)
        bits, quota_s = column("contribution"), column("quota_s")
        shown = Balances(quota_s, bits, column("added") - column("bonus"), closed.measured_s)
        if offered.offers:
            offered.at_limit = reduce(add, (each.at_limit() for each in markets))
        responses.choose(start, shown, reactions.present)
        valuation.open(opened := next(intakes), left_at)
        offered.count(opened.seconds, reactions.present)
        uses = [
            use if here else None
            for use, here in zip(scenario.uses[index], reactions.present, strict=True)
        ]
        first_upload = np.where(valuation.trust > 0, opened.first_upload, np.inf)
        spent = (each.spend(uses, first_upload, valuation.map) for each in markets)
        spending = Spending._make(reduce(add, parts) for parts in zip(*spent, strict=True))
        if valuation.map:
            _steer(
                followers, scenario.uses[index], spending.replied_at, valuation.map, offered, end
            )

        wanted_s = np.maximum(0, scenario.actual_s[index] * reactions.present - spending.free_s)
        served_s = np.minimum(wanted_s, spending.leased_s)
        reactions.reflect(bits, wanted_s, served_s)
        reactions.present[responses.reflect(wanted_s, served_s, spending.welcome_s)] = False
        left_at = np.where(reactions.present, np.inf, np.minimum(left_at, end))
        yield Played(
            start=start,
            closed=closed,
            opened=opened,
            map=valuation.map,
            totals=markets[0].totals,
            contribution=bits,
            cost=cost_from(closed.data_charge, closed.battery_wh, settings.cost),
            demand_s=demand_s,
            quota_s=quota_s,
            spending=spending,
            wanted_s=wanted_s,
            served_s=served_s,
            stays=reactions.present.copy(),
            offered=offered,
        )


def _improvisers(scenario: Scenario, settings: Settings) -> dict[int, Improviser]:
    """Those who choose each walk as it comes. Nobody need, if all would keep to their diaries."""
    responds = scenario.elasticity or scenario.responder is not Responder
    if not (responds or settings.offers):
        return {}
    people = enumerate(scenario.crowd.people)
    found = {user: Improviser.of(each) for user, each in people if isinstance(each, Volunteer)}
    if responds and not found:
        raise InputError(
            f"only the field crowd responds to what it earns, and not {scenario.crowd.title}; "
            "give --crowd field, or leave out --elasticity"
        )
    return found


def _steered(
    scenario: Scenario, settings: Settings, improvisers: Mapping[int, HintFollower]
) -> tuple[Mapping[int, HintFollower], Iterator[SlotReadings]]:
    """Where some heed the page, a slot's readings are made only once its quotas are known."""
    people = scenario.crowd.people
    followers = improvisers or {
        user: HintFollower.of(person)
        for user, person in enumerate(people)
        if isinstance(person, Volunteer) and person.follows_hints
    }
    if not followers:
        return {}, iter(scenario.intakes)
    crowd = replace(scenario.crowd, people=[followers.get(*each) for each in enumerate(people)])
    taken_by = structs.replace(scenario.settings, offers=settings.offers)
    return followers, take_in(crowd, taken_by, trust=scenario.trust)


def _steer(
    followers: Mapping[int, HintFollower],
    uses: Sequence[MapUse],
    replied_at: Floats,
    live: SlotMap,
    offered: SimulatedOffers,
    end: int,
) -> None:
    """The hints of each one's last reply count from the slot's end, since its walks are made."""
    replies = sorted((replied_at.item(user), user) for user in followers if replied_at[user])
    for now, user in replies:
        hints = live.hints(user, uses[user].bbox, now, offered.shown(user, now))
        followers[user].hear(np.nextafter(end, 0), hints)
