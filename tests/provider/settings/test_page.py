import tomllib

import msgspec

from provider.settings.sections import Settings
from tests.support.pages import code_blocks, page


def test_the_page_gives_every_setting_with_its_default():
    [shown] = code_blocks(page("settings.md"), "toml")
    assert tomllib.loads(shown) | {"arms": {}, "offers": {}} == msgspec.to_builtins(Settings())
