"""Playing the recorded conversation: twelve people and eight slots, with the provider in memory.

`conversation.jsonl.gz` has a step to a line: a group of messages, a close or a review, with its
time. It holds late uploads, a dead microphone, a known offset, a revocation and some downtime.
"""

import gzip
import json
from pathlib import Path

from provider.people.enrolment import Roster
from provider.records import export_ledger
from provider.review.steps import review
from tests.support.in_memory import decoded

FOLDER = Path(__file__).parent
SCHEMES = ("itf-ccp", "itf", "ne", "idf", "da", "ea")
QUOTA = {"capacity_s": 4000, "qos_target_bits": 25, "welcome_s": 90}


def read(name):
    return [json.loads(line) for line in gzip.decompress((FOLDER / name).read_bytes()).splitlines()]


def outcome(open_counter, scheme):
    """Everything that the provider said, and the ledger that it exports afterwards."""
    counter = open_counter(quota={"scheme": scheme, **QUOTA}, map={"delay_s": 7200})
    said = []
    for step in read("conversation.jsonl.gz"):
        counter.now = step["now"]
        match step["do"]:
            case "send":
                said += counter.send_all(step["messages"])
            case "close":
                said += decoded(counter.desk.close_if_due(counter.now))
            case "review":
                review(counter.trial, counter.now)
            case "overrule":
                Roster(counter.trial).overrule([step["user"]], **step["rulings"])
            case "revoke":
                Roster(counter.trial).revoke([step["user"]])
    for _, _, message in said:
        if "cells" in message:
            message["cells"] = sorted(cell["h3"] for cell in message["cells"])
    with counter.trial.database.read() as connection:
        rows = [
            dict(zip(export_ledger.COLUMNS, row, strict=True))
            for row in export_ledger.rows(connection)
        ]
    return counter.trial, {"scheme": scheme, "said": list(map(list, said)), "ledger": rows}
