"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

ROW_NUMBER = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def upgrade() -> None:
    op.create_table(
        "trial",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("anchor", sa.Double),
        sa.Column("anchor_wall", sa.Double),
        sa.Column("speed", sa.Double),
        sa.Column("open_slot", sa.BigInteger),
        sa.Column("resolution", sa.Integer),
        sa.Column("reviewed_slot", sa.BigInteger),
        sa.Column("serving_terms", sa.Text),
        sa.Column("compacted_slot", sa.BigInteger),
        sa.Column("accounts_version", sa.BigInteger, nullable=False),
        sa.Column("accounts_in_force", sa.BigInteger, nullable=False),
        sa.Column("probes", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "users",
        sa.Column("id", ROW_NUMBER, primary_key=True),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        sa.Column("salt", sa.Text),
        sa.Column("profile", sa.Text, nullable=False),
        sa.Column("revoked", sa.Boolean, nullable=False),
        sa.Column("standing", sa.Boolean, nullable=False),
        sa.Column("demand_s", sa.Double, nullable=False),
        sa.Column("spread", sa.Double, nullable=False),
        sa.Column("welcome_used_s", sa.Double, nullable=False),
        sa.Column("lease_until", sa.Double, nullable=False),
        sa.Column("lease_source", sa.Text),
        sa.Column("known_offset_db", sa.Double),
        sa.Column("set_trust", sa.Double),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "tails",
        sa.Column("user_id", ROW_NUMBER, primary_key=True, autoincrement=False),
        sa.Column("last_ms", sa.BigInteger, nullable=False),
        sa.Column("last_lat", sa.Double, nullable=False),
        sa.Column("last_lon", sa.Double, nullable=False),
        sa.Column("support", sa.BigInteger, nullable=False),
        sa.Column("covered_until_ms", sa.BigInteger, nullable=False),
        sa.Column("stray_ms", sa.BigInteger, nullable=False),
        sa.Column("stray_lat", sa.Double, nullable=False),
        sa.Column("stray_lon", sa.Double, nullable=False),
        sa.Column("strays", sa.BigInteger, nullable=False),
        sa.Column("last_seen", sa.Double, nullable=False),
    )
    op.create_table(
        "blocks",
        sa.Column("id", ROW_NUMBER, primary_key=True),
        sa.Column("user_id", sa.BigInteger, nullable=False),
        sa.Column("hour", sa.BigInteger, nullable=False),
        sa.Column("slot", sa.BigInteger, nullable=False),
        sa.Column("readings", sa.BigInteger, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_index("blocks_by_slot", "blocks", ["slot"])
    op.create_index("blocks_by_user", "blocks", ["user_id", "hour"])
    op.create_table(
        "visits",
        sa.Column("slot", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("user_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("cell", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("start", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("readings", sa.BigInteger, nullable=False),
        sa.Column("covered_s", sa.Double, nullable=False),
        sa.Column("placed_s", sa.Double, nullable=False),
        sa.Column("seconds", sa.Double, nullable=False),
        sa.Column("energy", sa.Double, nullable=False),
        sa.Column("level_sum", sa.Double, nullable=False),
        sa.Column("histogram", sa.LargeBinary, nullable=False),
    )
    op.create_index("visits_by_start", "visits", ["start", "slot"])
    op.create_table(
        "usage",
        sa.Column("slot", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("user_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("wifi_bytes", sa.BigInteger, nullable=False),
        sa.Column("peak_bytes", sa.BigInteger, nullable=False),
        sa.Column("off_peak_bytes", sa.BigInteger, nullable=False),
        sa.Column("wakeups", sa.BigInteger, nullable=False),
        sa.Column("readings", sa.BigInteger, nullable=False),
        sa.Column("jumps", sa.BigInteger, nullable=False),
        sa.Column("forfeited", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "slots",
        sa.Column("start", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("end", sa.BigInteger, nullable=False),
        sa.Column("closed", sa.Boolean, nullable=False),
        sa.Column("redacted", sa.Boolean, nullable=False),
        sa.Column("earned_in", sa.BigInteger),
        sa.Column("scheme", sa.Text, nullable=False),
        sa.Column("settings", sa.Text, nullable=False),
        sa.Column("fallback", sa.Text),
        sa.Column("participants", sa.BigInteger, nullable=False),
        sa.Column("qos", sa.Double, nullable=False),
        sa.Column("total_s", sa.Double, nullable=False),
        sa.Column("demand_s", sa.Double, nullable=False),
        sa.Column("granted_s", sa.Double, nullable=False),
        sa.Column("jain", sa.Double, nullable=False),
        sa.Column("welfare", sa.Double, nullable=False),
        sa.Column("burst_limit", sa.Double, nullable=False),
        sa.Column("used_s", sa.Double, nullable=False),
        sa.Column("burst_s", sa.Double, nullable=False),
        sa.Column("welcome_s", sa.Double, nullable=False),
        sa.Column("denials", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "quotas",
        sa.Column("slot", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("user_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("demand_s", sa.Double, nullable=False),
        sa.Column("spread", sa.Double, nullable=False),
        sa.Column("sigma_s", sa.Double, nullable=False),
        sa.Column("alpha", sa.Double, nullable=False),
        sa.Column("contribution", sa.Double, nullable=False),
        sa.Column("cost", sa.Double, nullable=False),
        sa.Column("data_charge", sa.Double, nullable=False),
        sa.Column("battery_wh", sa.Double, nullable=False),
        sa.Column("quota_s", sa.Double, nullable=False),
        sa.Column("equilibrium_s", sa.Double, nullable=False),
        sa.Column("used_s", sa.Double, nullable=False),
        sa.Column("burst_s", sa.Double, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "leases",
        sa.Column("slot", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("user_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("request_id", sa.Text, primary_key=True, autoincrement=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("start", sa.Double, nullable=False),
        sa.Column("seconds", sa.Double, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "offsets",
        sa.Column("user_id", ROW_NUMBER, primary_key=True, autoincrement=False),
        sa.Column("offset_db", sa.Double, nullable=False),
        sa.Column("sd_db", sa.Double, nullable=False),
        sa.Column("pinned", sa.Boolean, nullable=False),
        sa.Column("meetings", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "trust",
        sa.Column("user_id", ROW_NUMBER, primary_key=True, autoincrement=False),
        sa.Column("discounts", sa.Text, nullable=False),
        sa.Column("memory", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "fingerprints",
        sa.Column("hash", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("user_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("time_ms", sa.BigInteger, primary_key=True, autoincrement=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "terms",
        sa.Column("slot", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("user_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("device_sd_db", sa.Double, nullable=False),
        sa.Column("trust", sa.Double, nullable=False),
        sa.Column("overruled", sa.Boolean, nullable=False),
        sa.Column("discounts", sa.Text, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "archive",
        sa.Column("start", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("cell", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("contributors", sa.BigInteger, nullable=False),
        sa.Column("seconds", sa.Double, nullable=False),
        sa.Column("energy", sa.Double, nullable=False),
        sa.Column("precision", sa.Double, nullable=False),
        sa.Column("histogram", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "map_layers",
        sa.Column("part", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "logger_buffers",
        sa.Column("user_id", ROW_NUMBER, primary_key=True, autoincrement=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    counters = ("accounts_version", "accounts_in_force", "probes")
    trial = sa.table("trial", *map(sa.column, ("id", *counters)))
    op.execute(trial.insert().values(id=1, **dict.fromkeys(counters, 0)))
