import re
import tomllib

import pytest

from hubbub.errors import InputError
from provider.settings import file
from provider.settings.sections import Settings


def load(tmp_path, text="", encoding="utf-8", **environment):
    (tmp_path / "hubbub.toml").write_text(text, encoding)
    return file.load(tmp_path, environment)


def test_the_written_file_reads_back_the_same():
    settings = file.build({"broker": {"password_file": 'a "b"\\\n é 🎧'}, "quota": {"alpha": 1e-7}})
    assert file.build(tomllib.loads(file.render(settings))) == settings


def test_the_environment_overrides_the_file(tmp_path):
    settings = load(
        tmp_path, "[quota]\nalpha = 0.1\nlease_s = 30", HUBBUB_QUOTA_ALPHA="0.2", HUBBUB_HOME="x"
    )
    assert (settings.quota.alpha, settings.quota.lease_s) == (0.2, 30)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_notepad_is_read(tmp_path, encoding):
    assert load(tmp_path, "[clock]\r\nspeed = 1\r\n", encoding) == Settings()


@pytest.mark.parametrize(
    ("text", "environment", "message"),
    [
        ("[quota]\nalpha = 5", {}, "above 0 and at most 0.5, got 5 (for 5%, write 0.05)"),
        ("[quota]\nalpah = 5", {}, "unknown setting 'quota.alpah'; did you mean quota.alpha?"),
        ("[clock]\nalpha = 0.1", {}, "did you mean quota.alpha?"),
        ("speed = 2", {}, "did you mean clock.speed?"),
        ("[qouta]\nalpha = 0.1", {}, "unknown section 'qouta'; did you mean quota?"),
        ("[quota]\ncapacity_s = inf", {}, "quota.capacity_s must be a number at least 0"),
        ('[quota]\ntotal = "all"', {}, 'must be one of "crowd", "fixed", "qos", got "all"'),
        ('[broker]\nport = "80"', {}, "broker.port must be a whole number"),
        ('[broker]\nurl = "http://u:secret@h"', {}, "broker.url: a broker URL is mqtt://"),
        ('[clock]\ntime_zone = "Europe/Pariss"', {}, "did you mean Europe/Paris?"),
        ("[quota]\nscheme = itf", {}, "line 2"),
        ("", {"HUBBUB_CLOCK_SPEED": "fast"}, "HUBBUB_CLOCK_SPEED: clock.speed must be a number"),
        ("", {"HUBBUB_CLOCK_SPED": "2"}, "did you mean HUBBUB_CLOCK_SPEED?"),
    ],
)
def test_a_bad_setting_is_named_with_its_rule(tmp_path, text, environment, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load(tmp_path, text, **environment)
    assert "secret" not in str(caught.value)
