"""Every setting, with its default, its bounds and the comment that `hubbub init` writes for it."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field, structs

Port = Annotated[int, Meta(ge=1, le=65535)]
Positive = Annotated[float, Meta(gt=0)]
NotNegative = Annotated[float, Meta(ge=0)]
_A_WEEK = "a week is 604800"


def _about(text: str, hint: str = "") -> Meta:
    return Meta(description=text, extra={"hint": hint})


class ClockSettings(Struct, frozen=True):
    """The trial clock, which every part reads."""

    slot_s: Annotated[
        int, Meta(ge=1, le=86400), _about("Length of a slot. Slots are aligned to the epoch.")
    ] = 3600
    speed: Annotated[
        float, Meta(gt=0, le=1e6), _about("Trial seconds per real second. Keep 1 in the field.")
    ] = 1
    start: Annotated[
        float,
        Meta(ge=0, le=1e10),
        _about("Unix time at which the clock starts on the first run; 0 is the present."),
    ] = 0
    time_zone: Annotated[str, _about('The trial\'s local time, as in "Europe/Paris".')] = "UTC"


class BrokerSettings(Struct, frozen=True):
    """The MQTT broker between the devices and the provider."""

    url: Annotated[
        str,
        _about(
            '"embedded", or mqtt://, mqtts://, ws:// or wss://[user:password@]host[:port]. '
            "For a cluster, give several with commas between."
        ),
    ] = "embedded"
    public_url: Annotated[
        str, _about("The broker URL to hand to devices, if they cannot use the provider's.")
    ] = ""
    shared: Annotated[
        bool,
        _about("Providers each take part of the traffic. Needs PostgreSQL and $share."),
    ] = False
    host: Annotated[
        str, _about('Where the embedded broker listens; "0.0.0.0" opens it to the network.')
    ] = "127.0.0.1"
    port: Annotated[Port, _about("Port of the embedded broker.")] = 1883
    password_file: Annotated[
        str,
        _about(
            "A Mosquitto password file for Hubbub to keep. Without one, accounts on a broker "
            "given by URL are that broker's business."
        ),
    ] = ""
    nats_users_file: Annotated[
        str, _about("The same for a NATS cluster: the users.conf that its nodes include.")
    ] = ""


class HttpSettings(Struct, frozen=True):
    """The provider's web listeners."""

    host: Annotated[str, _about('Where `port` listens; "0.0.0.0" opens it to the network.')] = (
        "127.0.0.1"
    )
    port: Annotated[Port, _about("Pages, /mqtt, /healthz and /readyz.")] = 8080
    public_url: Annotated[
        str, _about('Where phones find the pages, as in "https://noise.example.org".')
    ] = ""
    certificate: Annotated[str, _about("A PEM certificate chain, to serve HTTPS on `port`.")] = ""
    private_key: Annotated[str, _about("The PEM key of that certificate.")] = ""
    trusted_proxies: Annotated[
        int, Meta(ge=0, le=8), _about("How many proxies in front add to X-Forwarded-For.")
    ] = 0
    tiles_url: Annotated[
        str, _about('Base tiles for the maps. Their server sees where people look; "" for none.')
    ] = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
    tiles_credit: Annotated[str, _about("The attribution that those tiles need.")] = (
        "© OpenStreetMap contributors"
    )
    metrics_host: Annotated[str, _about("Where `metrics_port` listens.")] = "127.0.0.1"
    metrics_port: Annotated[
        Port, _about("/metrics. Keep it from participants: it shows the burst pool.")
    ] = 9464


class StoreSettings(Struct, frozen=True):
    """Where readings and the ledger are kept."""

    url: Annotated[
        str,
        _about("A SQLite path from the trial's folder, or postgresql://user:password@host/name."),
    ] = "sqlite:///hubbub.db"
    retention_days: Annotated[
        Annotated[float, Meta(ge=1, le=36500)] | Literal["forever"],
        _about("After this, raw readings are deleted and only cells that name nobody are kept."),
    ] = "forever"


class QuotaSettings(Struct, frozen=True):
    """How time on the live map is shared out."""

    scheme: Annotated[
        str,
        _about("ea, da, idf, itf, ne, itf-ccp, open (a free map), or your module:function."),
    ] = "itf-ccp"
    total: Annotated[
        Literal["qos", "fixed", "crowd"],
        _about(
            '"qos" gives out min(1, QoS) of the capacity, and "fixed" all of it. With "crowd", '
            "each person brings s_per_bit for each bit of their contribution, up to per_person_s."
        ),
    ] = "qos"
    capacity_s: Annotated[
        NotNegative, _about("The most map time given out in a slot, over all participants.")
    ] = 36000
    qos_target_bits: Annotated[
        Positive, _about("The contribution in a slot, over all participants, at which QoS is 1.")
    ] = 200
    s_per_bit: Annotated[
        float, Meta(gt=0, le=1e9), _about('What a bit brings to a "crowd" total.')
    ] = 30
    per_person_s: Annotated[
        float, Meta(gt=0, le=1e9), _about('The most that one person brings to a "crowd" total.')
    ] = 170
    half_life_s: Annotated[
        float,
        Meta(ge=0, le=1e9),
        _about(
            "Contribution and cost add up, and halve in this time. With 0 they last one slot.",
            _A_WEEK,
        ),
    ] = 0
    cost_share: Annotated[
        Annotated[float, Meta(ge=0.001, le=1000)] | Literal["off"],
        _about(
            "Set the QoS so that the mean of cost / QoS, weighed by contribution, is this. The "
            'lower it is, the less cost counts. With "off", qos_target_bits sets the QoS.',
            "0.25 suits a field trial",
        ),
    ] = "off"
    demand_shares: Annotated[
        Annotated[float, Meta(ge=1, le=1e9)] | Literal["unlimited"],
        _about(
            "A demand counts, and quota plus burst goes, up to this many times the user's share "
            "of the total by contribution. It does not apply to ea and da.",
            "1.68 suits a field trial",
        ),
    ] = "unlimited"
    short_look_s: Annotated[
        float,
        Meta(ge=0, le=1e9),
        _about(
            "The limit of demand_shares is at least this for anyone with a quarter of a bit, and "
            "in proportion below that.",
            "60 suits a field trial",
        ),
    ] = 0
    take_limit: Annotated[
        Annotated[float, Meta(ge=1, le=1e9)] | Literal["unlimited"],
        _about(
            "One account's quota plus burst stops at this many times per_person_s, whatever its "
            "contribution. It does not apply to ea and da.",
            "1.5 suits a field trial",
        ),
    ] = "unlimited"
    bits_per_slot: Annotated[
        Annotated[float, Meta(gt=0, le=1e9)] | Literal["unlimited"],
        _about("The most that one account can earn in a slot.", "30 suits a field trial"),
    ] = "unlimited"
    utility: Annotated[
        Literal["a", "b"], _about("Which of the paper's two utilities the itf scheme maximises.")
    ] = "a"
    alpha: Annotated[
        float,
        Meta(gt=0, le=0.5),
        _about("The chance that itf-ccp may grant more than is used.", "for 5%, write 0.05"),
    ] = 0.05
    alpha_by_contribution: Annotated[
        bool, _about("Give each user an alpha in proportion to their contribution, with that mean.")
    ] = False
    sigma: Annotated[
        Annotated[float, Meta(ge=0, le=1)] | Literal["learned"],
        _about(
            'How far use strays from demand: "learned" for each user, or a fixed share of it.',
            "for 25%, write 0.25",
        ),
    ] = "learned"
    caps_only_when_spare: Annotated[
        bool,
        _about("Lower a guarantee by a learned sigma only when the time freed goes to the pool."),
    ] = False
    lease_s: Annotated[Positive, _about("The map time that one request buys.")] = 60
    burst_limit: Annotated[
        NotNegative,
        _about("Quota plus burst stops at this multiple of the demand; 0 for no bursts."),
    ] = 2
    welcome_s: Annotated[NotNegative, _about("Map time that a newcomer gets once.")] = 300
    charge_empty_map: Annotated[bool, _about("Whether a reply with no cells costs a lease.")] = True


class ContributionSettings(Struct, frozen=True):
    """The noise model by which readings are valued."""

    prior_sd_db: Annotated[Positive, _about("Spread of levels between cells.")] = 6.3
    visit_sd_db: Annotated[Positive, _about("Spread of independent samples in one cell.")] = 3.9
    decorrelation_s: Annotated[Positive, _about("Seconds that make one independent sample.")] = 20
    device_sd_db: Annotated[Positive, _about("Error of an uncalibrated microphone.")] = 7
    calibrated_sd_db: Annotated[Positive, _about("Error of a calibrated one.")] = 2
    memory_s: Annotated[
        float,
        Meta(ge=0, le=1e9),
        _about(
            "Value a visit against what the map already knows, which halves in this time and ends "
            "with map.window_s. With 0, every slot starts from a blank map.",
            _A_WEEK,
        ),
    ] = 0
    before_contact_s: Annotated[
        Annotated[float, Meta(ge=900, le=1e9)] | Literal["unlimited"],
        _about(
            "Readings dated more than this before an account's first message are stored and "
            "mapped, but not paid. It does not apply to fixed nodes.",
            "an hour is 3600",
        ),
    ] = "unlimited"


class CostSettings(Struct, frozen=True):
    """How data charges and battery drain become a cost. Prices are in the currency of the plans."""

    unit: Annotated[
        Positive, _about("The price that counts as cost 1: about an hour's sensing on cellular.")
    ] = 0.005
    battery_price_per_wh: Annotated[
        NotNegative, _about("What a watt-hour of battery is worth to its owner.")
    ] = 0.001
    floor: Annotated[Positive, _about("The least cost, as for a mains node on Wi-Fi.")] = 0.05


class MapSettings(Struct, frozen=True):
    """The noise map."""

    resolution: Annotated[
        int,
        Meta(ge=0, le=15),
        _about("H3 resolution; at 10 a cell is about 130 m across. Fixed by the first reading."),
    ] = 10
    max_accuracy_m: Annotated[
        float, Meta(gt=0, le=5000), _about("A reading with a worse fix is rejected.")
    ] = 50
    max_speed_m_s: Annotated[
        Annotated[float, Meta(ge=3, le=100)] | Literal["unlimited"],
        _about(
            "Faster stretches are taken for a vehicle's: stored, but not mapped and not paid.",
            "7 is 25 km/h",
        ),
    ] = "unlimited"
    window_s: Annotated[int, Meta(ge=900), _about("How far back the participants' map looks.")] = (
        604800
    )
    min_contributors: Annotated[
        int,
        Meta(ge=1),
        _about("What fewer people have measured in a cell is held back from others."),
    ] = 3
    delay_s: Annotated[
        Annotated[int, Meta(ge=0)] | Literal["never"],
        _about('How long it is held back, or "never" to keep it from them for good.'),
    ] = 86400
    hints: Annotated[
        int, Meta(ge=0, le=100), _about("How many cells that are worth a visit a reply points to.")
    ] = 5


class ReviewSettings(Struct, frozen=True):
    """What the provider learns about devices, in the background after each close."""

    calibration: Annotated[
        bool, _about("Learn each microphone's offset from the others that it meets.")
    ] = True
    trust: Annotated[bool, _about("Discount readings that look faulty or invented.")] = True
    recurring_leaps: Annotated[
        bool, _about("Discount a position that leaps sooner, if it does so in several slots.")
    ] = False


class LimitSettings(Struct, frozen=True):
    """How much one participant may ask of the provider."""

    messages_per_s: Annotated[Positive, _about("A user's lasting rate of messages.")] = 20
    bytes_per_s: Annotated[Positive, _about("And of bytes, map replies included.")] = 250_000
    burst_messages: Annotated[
        int, Meta(ge=1), _about("What a user may send at once before those rates apply.")
    ] = 8000
    burst_bytes: Annotated[int, Meta(ge=1), _about("The same in bytes.")] = 16_000_000
    connections: Annotated[int, Meta(ge=1), _about("WebSocket connections open at once.")] = 5000
    connections_per_address: Annotated[
        int, Meta(ge=1), _about("Of those, from one address, which a whole campus may share.")
    ] = 1000


class TrialSettings(Struct, frozen=True):
    """What volunteers are told on the consent screen."""

    title: Annotated[str, _about("The trial's name.")] = "Hubbub"
    contact: Annotated[str, _about("Who runs it, and how to reach them.")] = ""


class StudySettings(Struct, frozen=True):
    """The terms of a study. Its arms are at the end of this file."""

    starts: Annotated[
        str,
        _about('When readings begin to be taken, in local time: "2027-03-01", "2027-03-01 09:00".'),
    ] = ""
    ends: Annotated[str, _about("When that ends. A date includes its day.")] = ""
    area: Annotated[
        str | list[float],
        _about("Where they are taken: [west, south, east, north], or a GeoJSON file's name."),
    ] = ""
    consent_file: Annotated[
        str, _about("A text file for the consent screen. If it changes, everyone is asked again.")
    ] = ""
    may_publish: Annotated[
        bool,
        _about("The consent screen says what may be published. A change asks everyone again."),
    ] = False
    entry_survey: Annotated[
        str, _about("A link shown after agreeing. The pseudonym replaces {user}, or is added.")
    ] = ""
    exit_survey: Annotated[
        str, _about("The same, for when a person's time ends or they leave.")
    ] = ""
    follow_up_days: Annotated[
        Annotated[int, Meta(ge=1, le=3650)] | Literal["unlimited"],
        _about("How many days each person takes part for, counting their first."),
    ] = "unlimited"
    primary: Annotated[
        str, _about("The outcome by which the report answers. Choose it before anyone joins.")
    ] = "measured"
    seed: Annotated[
        str | int,
        _about('Whoever knows it can foresee the arms. With "", a secret one is made and stored.'),
    ] = ""


class OfferSettings(Struct, frozen=True, omit_defaults=True):
    """An offer, as `provider.settings.offers` reads it. Its default hours leave out the night."""

    factor: float
    chance: float = 1
    area: str | list[float] = ""
    hours: str = "07:00-22:00"
    starts: str = ""
    ends: str = ""
    arms: list[str] = []


class Settings(Struct, frozen=True):
    """Each of `arms` has the keys of `quota` that it changes, and may have a `weight`."""

    trial: TrialSettings = field(default_factory=TrialSettings)
    study: StudySettings = field(default_factory=StudySettings)
    clock: ClockSettings = field(default_factory=ClockSettings)
    broker: BrokerSettings = field(default_factory=BrokerSettings)
    http: HttpSettings = field(default_factory=HttpSettings)
    store: StoreSettings = field(default_factory=StoreSettings)
    quota: QuotaSettings = field(default_factory=QuotaSettings)
    contribution: ContributionSettings = field(default_factory=ContributionSettings)
    cost: CostSettings = field(default_factory=CostSettings)
    map: MapSettings = field(default_factory=MapSettings)
    review: ReviewSettings = field(default_factory=ReviewSettings)
    limits: LimitSettings = field(default_factory=LimitSettings)
    arms: dict[str, dict[str, Any]] = field(default_factory=dict)
    offers: dict[str, OfferSettings] = field(default_factory=dict)


# What an audit needs to work a slot out again. The other sections may hold passwords.
AUDITED_SECTIONS = ("clock", "quota", "contribution", "cost", "map")


def recorded(settings: Settings) -> dict[str, Any]:
    """What each slot stores: enough for the audit, and for a report to date each change."""
    sections = {name: getattr(settings, name) for name in AUDITED_SECTIONS}
    if (study := structs.replace(settings.study, seed="")) != StudySettings():
        sections["study"] = study
    if settings.arms:
        sections["arms"] = settings.arms
    return sections
