"""What goes into a report beside the person-days, and what comes out. `Report` is the JSON."""

from msgspec import Struct


class AnalysisPlan(Struct, frozen=True, kw_only=True):
    """`arms` gives each arm's scheme, or "" if unknown; an arm with nobody in it belongs there too.

    By default `primary` is "measured", and `follow_up_days` what most people have had.
    """

    arms: dict[str, str] = {}
    against: str | None = None
    primary: str | None = None
    follow_up_days: int | None = None


class Absent(Struct, frozen=True, kw_only=True):
    """Those assigned to an arm who have no person-days. `excluded` has a reason for each."""

    never_came: int = 0
    erased: int = 0
    excluded: list[str] = []


class MappedGround(Struct, frozen=True, kw_only=True):
    """The cells that were measured, and those of the study's area if it has one."""

    cells: int
    area_cells: int | None = None


class Change(Struct, frozen=True, kw_only=True):
    date: str
    setting: str
    before: str
    after: str


class Simulated(Struct, frozen=True, kw_only=True):
    """`planted` is the ratio by which each arm's effort was multiplied; 1 for an arm not named.

    `planted_by_offer` is the same for the outings of those who were drawn.
    """

    planted: dict[str, float]
    planted_by_offer: dict[str, float] = {}


class ArmGrant(Struct, frozen=True, kw_only=True):
    """What all of an arm's people got and gave, in the whole trial.

    `used_s` is the part of `quota_s` that was spent. `other_s` is time on the map from anywhere
    else: bursts, welcome grants, or an open map.
    """

    quota_s: float
    used_s: float
    other_s: float
    measured_s: float


class Facts(Struct, frozen=True, kw_only=True):
    """What a trial knows and a table does not; None is unknown. `notes` are whole sentences.

    `outside` counts the accounts in no arm. `unfinished` is true while more data may come.
    `offers` has each offer's terms in words, and `tasks` names those that hold for everyone.
    """

    study: str = ""
    source: str = ""
    absent: dict[str, Absent] | None = None
    outside: int = 0
    coverage: MappedGround | None = None
    changes: list[Change] | None = None
    unfinished: bool = False
    simulated: Simulated | None = None
    notes: list[str] = []
    granted: dict[str, ArmGrant] = {}
    offers: dict[str, str] = {}
    tasks: list[str] = []


class Tested(Struct, frozen=True, kw_only=True):
    """`p` and the interval are corrected for the number of arms, or of offers, that were tested.

    If no test could be made, the figures are None and `untested` says why. An infinite `high`
    is null in JSON.
    """

    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    p: float | None = None
    p_uncorrected: float | None = None
    untested: str | None = None


class Effect(Tested, frozen=True, kw_only=True):
    outcome: str
    arm: str
    against: str


class OfferCheck(Tested, frozen=True, kw_only=True):
    """An offer's effect, with the people that `label` names."""

    label: str
    people: int
    draws: int


class AfterDraws(Struct, frozen=True, kw_only=True):
    """`outings` are the draws after which anything was measured."""

    draws: int
    outings: int
    total_s: float
    median_outing_s: float | None


class OfferEffect(Tested, frozen=True, kw_only=True):
    """The ratio of time measured in the hour after a draw, drawn against not.

    The counts leave out the `excluded` accounts, and the `certain` draws that an offer had while
    its chance was 0 or 1. Only those who `returned` for a second draw inform the test. `checks`
    begins with the answer, and includes `without_keenest` and `as_assigned`.
    """

    offer: str
    terms: str | None
    is_task: bool
    chances: list[float]
    draws: int
    people: int
    returned: int
    certain: int
    excluded: int
    expected_drawn: float
    coins_look_fair: bool
    drawn: AfterDraws
    not_drawn: AfterDraws
    without_keenest: OfferCheck | None
    as_assigned: OfferCheck | None
    checks: list[OfferCheck]


class OtherAnswer(Struct, frozen=True, kw_only=True):
    """The primary outcome over the same days, with other people counted."""

    answer: list[str]
    effects: list[Effect]
    analysed: dict[str, int]
    disagrees: bool


class Exclusion(Struct, frozen=True, kw_only=True):
    """A reason, and how many accounts of each arm it was given for."""

    why: str
    accounts: dict[str, int]


class ArmMapUse(Struct, frozen=True, kw_only=True):
    people: int
    total_s: float
    median_s_of_users: float | None


class Arm(Struct, frozen=True, kw_only=True):
    """An arm's flow, then figures of those analysed.

    `too_recent` have had fewer days than the follow-up. `retention_curve` has, for each day, the
    share who measured on it or later. `discounted` and `revoked` are of all who have person-days,
    excluded or not, and None if a table does not say. `levels` describes each outcome in words.
    """

    arm: str
    scheme: str | None
    assigned: int
    never_came: int | None
    erased: int | None
    excluded: int
    too_recent: int
    analysed: int
    discounted: int | None
    revoked: int | None
    measured_nothing: int
    total_s: float
    quartiles_s: list[float] | None
    days_active: float | None
    retention: float | None
    retention_curve: list[float]
    levels: dict[str, str]
    map_use: ArmMapUse | None
    granted: ArmGrant | None


class Report(Struct, frozen=True, kw_only=True):
    """`answer` speaks of the primary outcome and of each offer, and `findings` of the rest.

    Every figure leaves out the excluded, but for `as_assigned`. `without_doubted` leaves out
    discounted and revoked accounts too. If either disagrees, the first warning says so.
    """

    study: str
    answer: list[str]
    as_assigned: OtherAnswer
    without_doubted: OtherAnswer
    exclusions: list[Exclusion]
    findings: list[str]
    warnings: list[str]
    notes: list[str]
    simulated: Simulated | None
    source: str
    primary: str
    against: str | None
    follow_up_days: int
    comparisons: int
    effects: list[Effect]
    offers: list[OfferEffect]
    arms: list[Arm]
    outside: int
    coverage: MappedGround | None
    changes: list[Change] | None
    hubbub: str

    @property
    def analysed(self) -> dict[str, int]:
        return {arm.arm: arm.analysed for arm in self.arms}
