"""Playing the recorded conversation: twelve people and eight slots, with the provider in memory.

`conversation.jsonl.gz` has a step to a line: a group of messages, a close or a review, with its
time. It holds late uploads, a dead microphone, a known offset, a revocation and some downtime.
"""

import gzip
import json
from pathlib import Path

from provider.people.enrolment import Roster
from provider.records import export_rewards
from provider.review.steps import review
from tests.support.in_memory import decoded

FOLDER = Path(__file__).parent
SCHEMES = ("itf-ccp", "itf", "ne", "idf", "da", "ea")
QUOTA = {"capacity_s": 4000, "qos_target_bits": 25, "welcome_s": 90}
# The field preset's values when it was released, with a total that twelve people can exhaust.
_FIELD = {
    "quota": {
        "total": "crowd",
        "capacity_s": 4000,
        "half_life_s": 604_800,
        "s_per_bit": 30,
        "per_person_s": 170,
        "cost_share": 0.25,
        "demand_shares": 1.68,
        "short_look_s": 60,
        "caps_only_when_spare": True,
        "charge_empty_map": False,
    },
    "contribution": {"memory_s": 604_800},
    "map": {"delay_s": 7200, "window_s": 2_419_200, "max_speed_m_s": 7},
    "review": {"recurring_leaps": True},
}
_ARMS = {"control": {"scheme": "open"}, "reward": {"scheme": "itf-ccp"}, "share": {"scheme": "idf"}}
# The settings of each recorded outcome, by the file that holds it.
RECORDS = {
    "outcomes.jsonl.gz": {
        scheme: {"quota": {"scheme": scheme, **QUOTA}, "map": {"delay_s": 7200}}
        for scheme in SCHEMES
    },
    "outcomes-9863cbc.jsonl.gz": {
        "field": _FIELD,
        "field with arms": {**_FIELD, "arms": _ARMS, "study": {"seed": "recorded"}},
    },
}


def read(name):
    return [json.loads(line) for line in gzip.decompress((FOLDER / name).read_bytes()).splitlines()]


def outcome(open_in_memory, settings):
    """Everything that the provider said, and the ledger that it exports afterwards."""
    in_memory = open_in_memory(**settings)
    said = []
    for step in read("conversation.jsonl.gz"):
        in_memory.now = step["now"]
        match step["do"]:
            case "send":
                said += in_memory.send_all(step["messages"])
            case "close":
                said += decoded(in_memory.transactions.close_if_due(in_memory.now))
            case "review":
                review(in_memory.trial, in_memory.now)
            case "overrule":
                Roster(in_memory.trial).overrule([step["user"]], **step["rulings"])
            case "revoke":
                Roster(in_memory.trial).revoke([step["user"]])
    for _, _, message in said:
        if "cells" in message:
            message["cells"] = sorted(cell["h3"] for cell in message["cells"])
    with in_memory.trial.database.read() as connection:
        rows = [
            dict(zip(export_rewards.LEDGER_COLUMNS, row, strict=True))
            for row in export_rewards.ledger_rows(connection)
        ]
    return in_memory.trial, {"said": list(map(list, said)), "ledger": rows}
