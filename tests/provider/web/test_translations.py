"""A trial's own language files: what is taken from them, and what is said of the rest."""

import pytest

from provider.doctor.examination import check_languages
from provider.records.backup import back_up, restore
from provider.web.translations import BUILT_IN, built_in, read_translations


def read(folder, name, content):
    (folder / "languages").mkdir(exist_ok=True)
    (folder / "languages" / name).write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return read_translations(folder)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_reworded_line_replaces_ours_and_leaves_the_rest(tmp_path, encoding):
    languages, faults = read(tmp_path, "FR.toml", '[measure]\r\nstop = "Arrêt"'.encode(encoding))
    assert languages == {"en": built_in("en"), "fr": built_in("fr") | {"measure.stop": "Arrêt"}}
    assert not faults


def test_a_whole_language_and_a_region_of_it_have_no_fault(tmp_path):
    read(tmp_path, "pt.toml", (BUILT_IN / "en.toml").read_bytes())
    read(tmp_path, ".DS_Store", "")
    languages, faults = read(tmp_path, "pt_BR.toml", 'measure.stop = "Parar"')
    assert (languages["pt-br"], faults) == ({"measure.stop": "Parar"}, [])


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("en.toml", 'measure.stpo = "Halt"', "no line 'measure.stpo'; write measure.stop if"),
        ("en.toml", 'stop = "Halt"', "no line 'stop'; put it under [consent] or [measure]"),
        ("en.toml", 'data.name = "As {nmae}"', "cannot fill '{nmae}'; write {name} if"),
        ("en.toml", 'data.name = "As {name"', "cannot fill '{'; remove it"),
        ("en.toml", 'data.name = "As you"', "data.name lacks {name}; put that in"),
        ("en.toml", 'data.name = " "', "data.name has no text"),
        ("en.toml", "measure.stop = 5", "measure.stop has no text"),
        ("en.toml", 'measure.stop.one = "Halt"', "has no plural forms"),
        ("en.toml", 'measure.rejected.one = "One"', "needs the form `other`"),
        ("en.toml", "[measure]\nstop = Halt", "(at line 2, column 8); write each line once"),
        ("fr.toml", 'measure.stop = "Arrêt"'.encode("cp1252"), "save it as UTF-8"),
        ("german.toml", 'measure.stop = "Halt"', "name it by its language's code"),
        ("de.toml.txt", 'measure.stop = "Halt"', "name it by its language's code"),
        ("de.toml", "", "it has no lines"),
    ],
)
def test_a_fault_gets_one_sentence_and_changes_no_line(tmp_path, name, content, said):
    languages, [fault] = read(tmp_path, name, content)
    assert said in fault
    assert name in fault
    assert languages == {tag: built_in(tag) for tag in ("en", "fr")}


def test_the_doctor_names_missing_lines_and_a_backup_carries_the_file(open_in_memory, tmp_path):
    trial = open_in_memory().trial
    assert check_languages(trial).status == "ok"
    languages, _ = read(trial.folder, "de-CH.toml", 'page.sections = "Bereiche"')
    status, detail, cure, _ = check_languages(trial)
    assert status == "warning"
    assert "de-CH.toml: the page uses English for page.measure, " in detail
    assert cure.startswith("copy what is missing from")
    back_up(trial, tmp_path / "backup.db")
    restore(tmp_path / "backup.db", tmp_path / "restored")
    assert read_translations(tmp_path / "restored").languages == languages
