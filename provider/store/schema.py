"""The tables, by subject. A change needs a migration in `migrations/versions`, as a test checks.

Times are on the trial clock. A slot is known by its start.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

metadata = MetaData()


# SQLite numbers rows by itself only in a column that is declared INTEGER.
RowNumber = BigInteger().with_variant(Integer, "sqlite")


def _key(name: str, kind: Any = BigInteger) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def _required(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names]


# ---- People ----

users = Table(
    "users",
    metadata,
    Column("id", RowNumber, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    # With the trial's key it gives the password. Null if the account is another broker's business.
    Column("salt", Text),
    *_required(Text, "profile"),
    *_required(Boolean, "revoked", "standing"),
    *_required(Double, "demand_s", "spread", "welcome_used_s", "lease_until"),
    Column("lease_source", Text),
    # What the operator says, in place of what is learned.
    Column("known_offset_db", Double),
    Column("set_trust", Double),
    # When the demand was last sent.
    *_required(Double, "demand_at"),
    # Empty outside the experiment. It never changes once it is set.
    *_required(Text, "arm"),
    *_required(Boolean, "is_test"),
    # When their first message came. An erasure leaves 0.
    Column("first_contact", Double),
    # When the person chose their demand, or 0 if it is a device's default.
    Column("demand_chosen_at", Double, nullable=False, server_default="0"),
    sqlite_autoincrement=True,
)
# Erasing leaves a row under a name with a dot, which no user can have.
IS_ERASED = users.c.name.contains(".")

# The salts that a reissue replaced. They let nobody in, but a poster knows their holders by them.
earlier_salts = Table(
    "earlier_salts",
    metadata,
    _key("user_id"),
    _key("salt", Text),
    Index("earlier_salts_by_salt", "salt"),
)

# The researcher's text, and as JSON the settings that Hubbub's own part of the screen tells of.
consent_versions = Table(
    "consent_versions", metadata, _key("version", Text), *_required(Text, "text", "settings")
)

# `agreed_at` is when the provider first heard of it.
consents = Table(
    "consents", metadata, _key("user_id"), _key("version", Text), *_required(Double, "agreed_at")
)

# For an arm, for those gone quiet, or with neither for everyone. `people` is as it was sent.
notices = Table(
    "notices",
    metadata,
    _key("id"),
    *_required(Text, "text"),
    *_required(Double, "sent_at"),
    Column("arm", Text),
    Column("quiet_days", BigInteger),
    *_required(BigInteger, "people"),
    Column("withdrawn_at", Double),
)

# Who had gone quiet when a notice was sent to such people.
notice_recipients = Table("notice_recipients", metadata, *map(_key, ("user_id", "notice_id")))

# Erasures that are begun and not finished. The name goes before the files are rewritten.
erasures = Table(
    "erasures", metadata, _key("user_id"), Column("name", Text), Column("login_digest", Text)
)

# What lets an erased person's phone be told so. It is tied to no account, and to no time.
erased_logins = Table("erased_logins", metadata, _key("digest", Text), sqlite_with_rowid=False)

# ---- Readings ----

# Readings of one user in one hour since the epoch, packed as in `store.readings.blocks`.
blocks = Table(
    "blocks",
    metadata,
    Column("id", RowNumber, primary_key=True),
    *_required(BigInteger, "user_id", "hour", "slot", "readings"),
    *_required(LargeBinary, "data"),
    Index("blocks_by_user", "user_id", "hour"),
    Index("blocks_by_slot", "slot"),
)

# `rules.map.visits.Visits`, by the slot in which they were stored and so earn.
visits = Table(
    "visits",
    metadata,
    *map(_key, ("slot", "user_id", "cell", "start")),
    *_required(BigInteger, "readings"),
    *_required(Double, "covered_s", "placed_s", "seconds", "energy", "level_sum"),
    *_required(LargeBinary, "histogram"),
    # Null without streets, and from when they are replaced until the next review.
    Column("street_energy", Double),
    # What a mark leaves for the map, packed as in `store.readings.excluded_visits`. Null if that is
    # all.
    Column("unmarked", LargeBinary),
    Index("visits_by_start", "start", "slot"),
)

# Where each user's track ends: `rules.readings.tracks.Tail`, and when a live reading of theirs was
# last accepted, or 0.
tails = Table(
    "tails",
    metadata,
    _key("user_id", RowNumber),
    *_required(BigInteger, "last_ms"),
    *_required(Double, "last_lat", "last_lon"),
    *_required(BigInteger, "support", "covered_until_ms", "stray_ms"),
    *_required(Double, "stray_lat", "stray_lon"),
    *_required(BigInteger, "strays"),
    *_required(Double, "last_seen"),
)

usage = Table(
    "usage",
    metadata,
    *map(_key, ("slot", "user_id")),
    *_required(BigInteger, "wifi_bytes", "peak_bytes", "off_peak_bytes", "wakeups"),
    *_required(BigInteger, "readings", "jumps"),
    # 1 if the user was revoked at the close, and so got no quota for these readings.
    *_required(BigInteger, "forfeited"),
    sqlite_with_rowid=False,
)

# Live readings that were refused, by `rules.readings.validation.Verdict`: see
# `store.readings.refusals`.
refusals = Table(
    "refusals",
    metadata,
    *map(_key, ("user_id", "verdict")),
    *_required(BigInteger, "readings", "in_a_row"),
    *_required(Double, "last_at"),
    *_required(Boolean, "looks_swapped"),
    sqlite_with_rowid=False,
)

# Readings made in a vehicle, which make no visit, by the slot in which they were stored and the
# quarter of an hour in which they were made. `offsets_ms` has their times, as 32-bit words.
rides = Table(
    "rides",
    metadata,
    *map(_key, ("slot", "user_id", "start")),
    *_required(BigInteger, "readings"),
    *_required(Double, "covered_s"),
    *_required(LargeBinary, "offsets_ms"),
    Index("rides_by_start", "start"),
    Index("rides_by_user", "user_id"),
)

# A user's last few positions, as `rules.readings.vehicles.MARK`, and the time of the oldest.
trails = Table(
    "trails",
    metadata,
    _key("user_id", RowNumber),
    *_required(BigInteger, "first_ms"),
    *_required(LargeBinary, "data"),
)

# A person's walks and marks, as stretches of time: see `store.readings.spans`.
spans = Table(
    "spans",
    metadata,
    _key("user_id"),
    _key("kind", Text),
    _key("start_ms"),
    *_required(BigInteger, "end_ms"),
    Index("spans_by_end", "kind", "end_ms"),
    sqlite_with_rowid=False,
)

# Whole visits that stay off the map and out of calibration: see `store.readings.excluded_visits`.
asides = Table(
    "asides", metadata, *map(_key, ("user_id", "start", "cell")), sqlite_with_rowid=False
)

# What was heard on a walk or an imported track: see `store.readings.heard`. Spaces part the tags.
heard = Table(
    "heard",
    metadata,
    *map(_key, ("user_id", "start_ms", "end_ms", "import_id")),
    *_required(Text, "tags"),
    Column("pleasantness", Double),
    sqlite_with_rowid=False,
)

# What a user's Sensor Logger messages have left waiting for a position or a sound.
logger_buffers = Table(
    "logger_buffers",
    metadata,
    _key("user_id", RowNumber),
    *_required(LargeBinary, "data"),
)

# ---- Imports ----

# A run of `hubbub import`, with the number of readings that it stored. It names nobody.
imports = Table(
    "imports",
    metadata,
    _key("id"),
    *_required(Double, "made_at"),
    *_required(BigInteger, "readings"),
    *_required(Boolean, "undone"),
)

# One device's rows in one file of an import. `repeats` were not stored, as their times were taken.
import_parts = Table(
    "import_parts",
    metadata,
    *map(_key, ("user_id", "import_id", "file_number")),
    *_required(Text, "file"),
    *_required(BigInteger, "repeats", "last_ms"),
    # Whether the user is there only by the imports that are listed.
    *_required(Boolean, "made_user"),
)

# The rows of `asides` and `gains` that each import gave: see `store.imports.import_runs`.
import_asides = Table(
    "import_asides", metadata, *map(_key, ("user_id", "start", "cell", "import_id"))
)
import_gains = Table(
    "import_gains",
    metadata,
    *map(_key, ("user_id", "start", "import_id")),
    *_required(Double, "gain_db"),
)

# The name that files give an imported device, where a participant has that name instead.
namesakes = Table(
    "namesakes", metadata, _key("user_id"), Column("name", Text, nullable=False, index=True)
)

# ---- Devices ----

# `rules.devices.standing.Offset`, for each device that has met another.
offsets = Table(
    "offsets",
    metadata,
    _key("user_id", RowNumber),
    *_required(Double, "offset_db", "sd_db"),
    *_required(Boolean, "pinned"),
    *_required(BigInteger, "meetings"),
)

# The quarters of an hour that were recorded at a gain other than 0, and the offset at each gain.
gains = Table(
    "gains",
    metadata,
    *map(_key, ("user_id", "start")),
    *_required(Double, "gain_db"),
    sqlite_with_rowid=False,
)
gain_offsets = Table(
    "gain_offsets",
    metadata,
    _key("user_id"),
    _key("gain_db", Double),
    *_required(Double, "offset_db", "sd_db"),
    *_required(Boolean, "pinned"),
    *_required(BigInteger, "meetings"),
)

# `rules.devices.standing.SideBySide`. Who the reference was is not kept.
side_by_side = Table(
    "side_by_side",
    metadata,
    _key("user_id", RowNumber),
    *_required(Double, "offset_db", "sd_db", "gain_db", "time"),
)

# Levels for a side-by-side calibration, packed as in `store.devices.calibration_levels`.
takes = Table(
    "takes",
    metadata,
    _key("user_id", RowNumber),
    *_required(Double, "start"),
    *_required(Text, "outcome"),
    *_required(LargeBinary, "data"),
)

# `rules.devices.standing.EarlierPhone`, with what was known of it as JSON. Nothing tells its make.
earlier_phones = Table(
    "earlier_phones",
    metadata,
    *map(_key, ("user_id", "replaced_at")),
    *_required(BigInteger, "until"),
    Column("known_offset_db", Double),
    *_required(Text, "side_by_side", "learned"),
)

# What the reviews hold against a user, as JSON, and what the next review needs of earlier ones.
trust = Table(
    "trust",
    metadata,
    _key("user_id", RowNumber),
    *_required(Text, "discounts"),
    *_required(LargeBinary, "memory"),
)

# Hashes of stretches of readings, by which a copy of them is known.
fingerprints = Table(
    "fingerprints",
    metadata,
    *map(_key, ("hash", "user_id", "time_ms")),
    sqlite_with_rowid=False,
)

# The `ValuationTerms` by which a slot's readings were valued, unless they were plain.
terms = Table(
    "terms",
    metadata,
    *map(_key, ("slot", "user_id")),
    *_required(Double, "device_sd_db", "trust"),
    *_required(Boolean, "overruled"),
    *_required(Text, "discounts"),
    Column("earns_from", Double, nullable=False, server_default="0"),
    sqlite_with_rowid=False,
)

# A node's or an imported device's hour since the epoch, packed as in `rules.stations.hours`.
# `readings` and the slots say what its blocks held then. A station's rows outlast retention.
station_hours = Table(
    "station_hours",
    metadata,
    *map(_key, ("user_id", "hour")),
    *_required(BigInteger, "readings", "first_slot", "last_slot"),
    *_required(Double, "still_s"),
    *_required(Boolean, "expired"),
    *_required(LargeBinary, "sums", "histogram"),
)

# The stations that the operator lets `hubbub publish` show.
public_stations = Table("public_stations", metadata, _key("user_id"))

# ---- The map ----

# At most one row, packed as in `store.map.streets`. Each replacement has a new version.
streets = Table(
    "streets",
    metadata,
    _key("version"),
    *_required(Text, "credit"),
    *_required(LargeBinary, "data"),
)

# The participants' map of the closed slots. It is a cache, which a review makes anew.
map_layers = Table(
    "map_layers",
    metadata,
    _key("part"),
    *_required(BigInteger, "version"),
    *_required(LargeBinary, "data"),
)

# Corrected levels from beyond the retention period, merged so that they name nobody.
archive = Table(
    "archive",
    metadata,
    *map(_key, ("start", "cell")),
    *_required(BigInteger, "contributors"),
    *_required(Double, "seconds", "energy", "precision"),
    *_required(LargeBinary, "histogram"),
    Column("median_db", Double),
)

# ---- The ledger ----


# One row. The clock and the open slot are null until the provider first runs.
trial = Table(
    "trial",
    metadata,
    _key("id", Integer),
    Column("anchor", Double),
    Column("anchor_wall", Double),
    Column("speed", Double),
    Column("open_slot", BigInteger),
    Column("resolution", Integer),
    # The slot that was open when the latest review began. Null asks for another.
    Column("reviewed_slot", BigInteger),
    # The settings on which the running providers agree, as JSON.
    Column("serving_terms", Text),
    # Blocks stored before this slot are compacted.
    Column("compacted_slot", BigInteger),
    # What was stored before this slot is counted in `person_days`.
    Column("days_slot", BigInteger),
    # The operator has said that the time up to this has really passed.
    Column("confirmed_at", Double),
    # The slot that was open after the last repair of the clock.
    Column("repaired_slot", BigInteger),
    # While a close is under way, the slot that it will open.
    Column("opening_slot", BigInteger),
    *_required(BigInteger, "accounts_version", "accounts_in_force", "probes"),
)


def _figures() -> list[Column[Any]]:
    """What a market had to give in a slot, and what was spent."""
    return [
        *_required(Text, "scheme"),
        # Why ITF-CCP stood in for the scheme of the settings, if it did.
        Column("fallback", Text),
        *_required(BigInteger, "participants"),
        *_required(Double, "qos", "total_s", "demand_s", "granted_s", "jain", "welfare"),
        # The highest limit in force while the slot was open.
        *_required(Double, "burst_limit"),
        *_required(Double, "used_s", "burst_s", "welcome_s", "free_s"),
        *_required(BigInteger, "denials"),
        # Times a user's contribution, the most that they can ask for and use. Null for no limit.
        Column("limit_s_per_bit", Double),
        # `rules.rewards.what_if.effort_share`.
        Column("effort_share", Double),
    ]


# A slot with the quotas that are spent in it. They were earned in `earned_in`, which is the slot
# before unless the provider was down, and `settings` are those by which they were worked out.
slots = Table(
    "slots",
    metadata,
    _key("start"),
    *_required(BigInteger, "end"),
    # Redacted: readings behind its valuation were erased or expired, so that cannot be redone.
    *_required(Boolean, "closed", "redacted"),
    Column("earned_in", BigInteger),
    # If what earned its quotas was valued against a stale layer of the map, that layer's slot.
    Column("stale_layer", BigInteger),
    # Of the `rng` that a researcher's scheme was given.
    Column("seed", Text),
    # The sum of its quotas' `bonus`, as JSON by offer.
    Column("bonuses", Text),
    # The sum of `draw_seconds` in `earned_in`. A lost draw's time leaves no other mark to audit.
    Column("draw_s", Double),
    *_required(Text, "settings"),
    *_figures(),
)

# In a slot with arms: each arm's market, and that of those outside. The slot's row sums them.
markets = Table(
    "markets",
    metadata,
    _key("slot"),
    _key("arm", Text),
    # Of the trial's people.
    *_required(Double, "share"),
    *_figures(),
)

quotas = Table(
    "quotas",
    metadata,
    *map(_key, ("slot", "user_id")),
    *_required(Double, "demand_s", "spread", "sigma_s", "alpha", "contribution"),
    *_required(Double, "cost", "data_charge", "battery_wh"),
    *_required(Double, "quota_s", "equilibrium_s", "used_s", "burst_s"),
    *_required(Double, "added", "declared_s", "trust", "reviewed_trust", "withheld", "forgone"),
    *_required(Double, "measured_s"),
    Column("bonus", Double, nullable=False, server_default="0"),
    sqlite_with_rowid=False,
)

leases = Table(
    "leases",
    metadata,
    *map(_key, ("slot", "user_id")),
    _key("request_id", Text),
    *_required(Text, "source"),
    *_required(Double, "start", "seconds"),
    # If its holder ended it early: what was taken off `seconds`, and when.
    Column("refunded_s", Double, nullable=False, server_default="0"),
    Column("ended_at", Double),
    sqlite_with_rowid=False,
)

# Each `done`, so that a repeat ends no later lease. `lease_id` is the request that it named.
lease_ends = Table(
    "lease_ends",
    metadata,
    *map(_key, ("slot", "user_id")),
    _key("request_id", Text),
    Column("lease_id", Text),
    *_required(Double, "refunded_s"),
    sqlite_with_rowid=False,
)

# What the map knew where a user's visits of a slot lay, packed as in `store.ledger.priors`.
priors = Table(
    "priors",
    metadata,
    *map(_key, ("slot", "user_id")),
    *_required(LargeBinary, "data"),
)

# ---- The study ----

# The secret seed, and the arms' weights as JSON. The last row is in force.
designs = Table("designs", metadata, _key("number"), *_required(Text, "seed", "weights"))

# The place in a design's order that gave each user their arm.
assignments = Table(
    "assignments",
    metadata,
    *map(_key, ("design", "place")),
    Column("user_id", BigInteger, nullable=False, unique=True),
)

# A poster's link. With the trial's key, the salt gives its token. Who took a place is not kept.
invites = Table(
    "invites",
    metadata,
    _key("number"),
    *_required(Text, "salt"),
    *_required(BigInteger, "places", "taken"),
    # As `rules.local_days` numbers them. Null for no end.
    Column("last_day", BigInteger),
    *_required(Boolean, "is_test", "withdrawn"),
)

# Each version of an offer, with its terms as JSON, or with none if it ends the offer. It counts
# from the close of `slot`, to which readings were being booked at `since`.
offers = Table(
    "offers",
    metadata,
    _key("name", Text),
    _key("version"),
    *_required(Double, "since"),
    *_required(BigInteger, "slot"),
    *_required(Boolean, "from_settings"),
    *_required(Text, "seed"),
    Column("terms", Text),
)

# `rules.rewards.offers.Draw`. Someone who was `at_limit` was shown nothing, drawn or not.
draws = Table(
    "draws",
    metadata,
    _key("user_id"),
    _key("offer", Text),
    _key("number"),
    *_required(BigInteger, "version"),
    *_required(Double, "time", "roll"),
    *_required(Boolean, "drawn", "at_limit"),
    sqlite_with_rowid=False,
)

# Seconds measured within a draw's hour, by the slot in which they were stored and the start of
# their visits. They have no position, and outlast retention.
draw_seconds = Table(
    "draw_seconds",
    metadata,
    *map(_key, ("slot", "user_id")),
    _key("offer", Text),
    *map(_key, ("number", "start")),
    # The draw's version if it was won, or 0. Looking that up would slow a close by 2%.
    _key("won_version"),
    *_required(Double, "covered_s"),
    sqlite_with_rowid=False,
)

# The accounts that the study's answer leaves out, with the operator's reason.
exclusions = Table("exclusions", metadata, _key("user_id"), *_required(Text, "why"))

# Seconds by the local day on which they were lived. They have no position, and outlast retention.
person_days = Table(
    "person_days",
    metadata,
    *map(_key, ("user_id", "day")),
    *_required(Double, "measured_s", "in_vehicle_s", "map_s"),
    sqlite_with_rowid=False,
)
