import tomllib

import pytest

from hubbub.errors import InputError
from provider.settings.editing import with_store_url, with_values
from provider.settings.file import build, render


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (
            "[broker]\nurl = 'a'\n[store]\nurl=\"a\" # x\n",
            "[broker]\nurl = 'a'\n[store]\nurl=@ # x\n",
        ),
        ('[store]\r\n# url = "a"\r\nurl = "a"\r\n', '[store]\r\n# url = "a"\r\nurl = @\r\n'),
        ("[store] # x\nretention_days = 9", "[store] # x\nretention_days = 9\nurl = @\n"),
        ('store = { url = "a" }\n', "store = { url = @ }\n"),
        ("store.retention_days = 9\n", "store.retention_days = 9\nstore.url = @\n"),
        ("# x\n", "# x\n\n[store]\nurl = @\n"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_only_the_store_url_changes_however_the_file_is_written(before, after, encoding):
    assert with_store_url(before.encode(encoding), 'p\\1"é') == after.replace("@", r'"p\\1\"é"')


def test_values_set_in_a_written_file_give_the_file_written_with_them():
    values = {"quota": {"scheme": "idf", "alpha": 0.1}, "store": {"retention_days": 30}}
    assert with_values(render(build({})), values) == render(build(values))


def test_a_value_stays_text():
    values = {"store": {"url": 'a"\n[quota]\nscheme = "x'}}
    assert tomllib.loads(with_values("", values)) == values


@pytest.mark.parametrize(
    ("text", "cause"), [("[store", "not valid TOML"), ("store = 1", "store must be a section")]
)
def test_a_file_that_cannot_be_edited_is_named(text, cause):
    with pytest.raises(InputError, match=f"hubbub.toml.* {cause}"):
        with_values(text, {"store": {"url": "a"}})
