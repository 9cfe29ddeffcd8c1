"""A language's lines for a page that is written ahead, as `words.js` gives them on a phone."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date

from babel import Locale, UnknownLocaleError
from babel.dates import format_skeleton
from babel.numbers import format_decimal, format_percent

from provider.web.translations import Lines


class SiteWords:
    def __init__(self, tag: str, languages: Mapping[str, Lines]) -> None:
        self.tag = tag
        parent = tag.split("-")[0]
        self.lines = languages["en"] | languages.get(parent, {}) | languages[tag]
        # A language that Babel does not know goes by its tag, with English formats.
        self._locale, self.name = Locale("en"), tag
        for known in (parent, tag):
            with suppress(UnknownLocaleError, ValueError):
                self._locale = Locale.parse(known, sep="-")
                name = self._locale.display_name or tag
                self.name = name[0].upper() + name[1:]
        self.direction = self._locale.text_direction

    def __call__(self, key: str, **values: str | float) -> str:
        """A line with its placeholders filled. `count` chooses among its plural forms."""
        line = self.lines[key]
        if isinstance(line, dict):
            line = line.get(self._locale.plural_form(float(values["count"])), line["other"])
        texts = {
            name: value if isinstance(value, str) else self.number(value)
            for name, value in values.items()
        }
        return re.sub(r"\{(\w+)\}", lambda found: texts.get(found[1], found[0]), line)

    def number(self, value: float) -> str:
        return format_decimal(value, "#,##0.#", self._locale)

    def percent(self, share: float) -> str:
        return format_percent(share, locale=self._locale)

    def month(self, month: str) -> str:
        """From the form 2027-03."""
        return format_skeleton("yMMMM", date.fromisoformat(f"{month}-01"), locale=self._locale)
