"""What `quota.scheme` may be. `provider.rules.rewards.schemes` says what each name means."""

import difflib
import re

from hubbub.errors import InputError

NAMES = ("ea", "da", "idf", "itf", "ne", "itf-ccp")
# It shares nothing out: the map is free.
OPEN = "open"
_OWN_NAME = re.compile(r"[^\W\d][\w.]*:[^\W\d]\w*")


def check_name(name: str) -> None:
    if name not in (known := (*NAMES, OPEN)) and not _OWN_NAME.fullmatch(name):
        nearest = difflib.get_close_matches(name.lower(), known, n=1)
        raise InputError(
            f"a scheme is one of {', '.join(known)}, or your own as module:function, "
            f"got {name!r}" + (f"; did you mean {nearest[0]}?" if nearest else "")
        )
