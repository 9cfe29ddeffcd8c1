"""Why a quota is what it is, in sentences, under each scheme."""

from collections.abc import Iterator

from provider.explanation.facts import Account, Luck, Share
from provider.rules.formatting import amount, asked, count, percent, seconds
from provider.rules.rewards.schemes import Scheme
from provider.trial import plugins


def reasons(user: str, account: Account) -> Iterator[str]:
    supply, share = account.supply, account.share
    scheme = plugins.named(supply.scheme)
    yield _supply(user, account)
    if supply.cost_share and supply.qos and "cost" in scheme.needs:
        yield (
            f"The QoS was {amount(supply.qos)}. It is not a score here, but a scale for costs: the "
            f"mean cost, weighed by contribution, is set to be {percent(supply.cost_share)} of it."
        )
    if _is_cut_by_take_limit(share):
        yield (
            f"Nobody can have more than {seconds(share.take_limit_s or 0)} in a slot, as quota "
            f"plus burst (`quota.take_limit`). So only {seconds(share.demand_s)} of the "
            f"{seconds(share.declared_s)} that {user} asked for counted. More points would not "
            "raise that, but would make it last longer."
        )
    elif share.limit_s and share.declared_s:
        yield _limit(user, account, share.limit_s)
    if supply.fallback:
        yield f"The trial's own scheme failed, so ITF-CCP stood in: {supply.fallback}."
    yield scheme.summary
    yield from _outcome(user, account, scheme)
    if luck := account.luck:
        yield _luck(user, luck)
    if share.used_s or share.burst_s:
        burst = f", and {seconds(share.burst_s)} more from the burst pool" * bool(share.burst_s)
        yield f"{user} has used {seconds(share.used_s)} of the quota{burst}."


def _luck(user: str, luck: Luck) -> str:
    if luck.most_s - luck.least_s < 1e-3:
        return (
            f"The scheme draws lots, but {luck.draws} other draws all gave {user} "
            f"{seconds(luck.mean_s)}."
        )
    return (
        f"The scheme draws lots, so that was partly luck. In {luck.draws} other draws of the same "
        f"slot, {user} got {seconds(luck.mean_s)} on average, from {seconds(luck.least_s)} to "
        f"{seconds(luck.most_s)}"
        + f", and nothing in {percent(luck.share_with_none)} of them" * bool(luck.share_with_none)
        + ". The average is what their effort earns."
    )


def _is_cut_by_take_limit(share: Share) -> bool:
    allowed_s = min(share.declared_s, share.declared_s if share.limit_s is None else share.limit_s)
    return share.take_limit_s is not None and share.demand_s < allowed_s * (1 - 1e-9)


def _supply(user: str, account: Account) -> str:
    supply = account.supply
    effort = "everyone's points" if account.fading else "the readings"
    if supply.fixed:
        source = "the trial's fixed capacity"
    elif crowd := supply.crowd:
        source = (
            f"each person brings {seconds(crowd.s_per_bit)} for each bit of their contribution, up "
            f"to {seconds(crowd.per_person_s)}, "
            + "or the time for a short look if that is more, " * bool(supply.short_look_s)
            + f"and {user} brought {seconds(crowd.brought_s)}"
        ) + ". The total stopped at the trial's capacity" * (supply.total_s >= supply.capacity_s)
    elif supply.qos >= 1:
        source = f"the whole capacity, since {effort} met the trial's target"
    else:
        source = (
            f"{effort} reached {percent(supply.qos)} of the trial's target (the QoS), "
            f"which releases that share of its {seconds(supply.capacity_s)}"
        )
    return (
        f"There were {seconds(supply.total_s)} to share: {source}. In all, "
        f"{count(supply.participants, 'user')} {asked(supply.declared_s, supply.demand_s)}."
    )


def _limit(user: str, account: Account, limit_s: float) -> str:
    share, worth = account.share, account.worth
    part = "only that much" if share.demand_s < share.declared_s else "all"
    floor = ", or up to a short look if that is more" * bool(account.supply.short_look_s)
    passed_on = (
        f" Nobody can have more than {seconds(share.take_limit_s or 0)}, and a share beyond that "
        "passes to the others."
    ) * bool(share.take_limit_s)
    return (
        f"A demand counts up to {amount(account.supply.demand_shares or 0)} times one's share of "
        f"the total by contribution{floor}. "
        f"{user}'s share is {percent(worth.bits / worth.all_bits)}, "
        f"which allows {seconds(limit_s)}, so {part} of the {seconds(share.declared_s)} asked for "
        f"counted. Bursts also stop once quota plus burst reaches that limit.{passed_on}"
    )


def _whole_demand(share: Share) -> str:
    return "counted demand" if share.demand_s < share.declared_s else "whole demand"


def _outcome(user: str, account: Account, scheme: Scheme) -> Iterator[str]:
    supply, share = account.supply, account.share
    quota = seconds(share.quota_s)
    no_demand = not share.declared_s and scheme.reads_demand
    no_effort = not (account.worth.bits or scheme.serves_everyone or scheme.is_own)
    if no_demand:
        yield f"{user} asked for no map time, and a quota is never more than the demand."
    if no_effort:
        lack = "has no points that count" if account.fading else "contributed nothing"
        yield f"{user} {lack}, which earns no quota even when there is time to spare."
    if no_demand or no_effort:
        return
    if not supply.total_s:
        yield "With nothing to share, every quota is 0 s."
    elif not scheme.reads_demand:
        yield f"That gives {user} {quota}, {percent(share.quota_s / supply.total_s)} of the total."
    elif scheme.is_own:
        met = percent(share.quota_s / (share.demand_s or 1))
        yield f"It gave {user} {quota}, {met} of their {_whole_demand(share)}."
    else:
        if scheme.caps_demand:
            yield _cap(user, share)
        if share.state != "absent":
            yield _filling(user, account, scheme)


def _cap(user: str, share: Share) -> str:
    if share.cap_s >= share.demand_s:
        demand = _whole_demand(share)
        return f"{user}'s tank holds their {demand}: nothing is held back for uncertainty."
    source = "the trial's setting"
    if share.cap_waived:
        source = "as for a newcomer: unused quota lowers a cap only when there is time to spare"
    elif share.sigma_learned:
        source = "an estimate that rises when they leave quota unused, and falls when they do not"
    demand = "that counted" if share.demand_s < share.declared_s else "asked for"
    return (
        f"{user}'s tank is capped at {seconds(share.cap_s)} of the {seconds(share.demand_s)} "
        f"{demand}, to keep the chance of unused quota to {percent(share.alpha)}. Their use is "
        f"taken to stray from their demand by {seconds(share.sigma_s)}, {source}."
    )


def _filling(user: str, account: Account, scheme: Scheme) -> str:
    supply, share = account.supply, account.share
    quota = seconds(share.quota_s)
    limit = "cap" if share.cap_s < share.demand_s else _whole_demand(share)
    if share.level is None:
        return f"There was enough for every tank, so {user} got their {limit}, {quota}."
    level, ice = amount(share.level), amount(share.ice)
    if scheme.level == "share":
        if share.state == "full":
            return f"The share was {level} s, which covers {user}'s whole demand of {quota}."
        return f"The share was {quota}, less than {user} asked for, so that is the quota."
    short = f"Time was scarce: the tanks had room for {seconds(supply.room_s)}."
    if scheme.level == "fraction":
        return f"{short} Everyone got {percent(share.level)} of their demand: {quota} for {user}."
    if scheme.level == "fraction per bit":
        counted = " that counted" * (share.limit_s is not None)
        met = "all" if share.state == "full" else percent(share.quota_s / share.demand_s)
        return (
            f"{short} Each bit earned {percent(share.level)} of a demand{counted}, so {user}'s "
            f"{amount(account.worth.bits)} bits earned {met} of theirs: {quota}."
        )
    short += f" The water rose to a level of {level}"
    if share.state == "full":
        lid = amount(share.ice + share.cap_s / share.area)
        return f"{short}. {user}'s tank was full at {lid}, so they got their {limit}, {quota}."
    if share.state == "dry":
        return (
            f"{short}, and {user}'s ice stands at {ice}, so none reached them. The ice is "
            f"cost x demand / (contribution x QoS), so asking for under {seconds(share.demand_s)} "
            "lowers it."
        )
    return (
        f"{short}, which is {amount(share.level - share.ice)} above {user}'s ice at {ice}. "
        f"In a tank {amount(share.area)} wide, that depth is {quota}."
    )
