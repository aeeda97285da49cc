import pytest

from forecaster.alerts.rulefile import load_rules
from forecaster.common.errors import InputError


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[[rule]]", "only"),
        ("[[surge]]\nname = 'a'", "takes name, top, section, per_section, again_after, within"),
        ("[[surge]]\nname = 'a'\nwithin = 'auto'", "not a duration"),
        ("[[surge]]\nname = 'a'\nwithin = '1h'\nfield = 'x'", "takes name"),
        ("[[surge]]\nname = 'a'\nwithin = '1h'\nsection = 'help'", "with --sections"),
        ("[[surge]]\nname = 'a'\nwithin = '1h'\nsection = []", "section is a section's name"),
        ("[[surge]]\nname = 'a'\nwithin = '1h'\nper_section = true", "needs top"),
        ("[[surge]]\nname = 'a'\nwithin = 'soon'", "not a duration"),
        ("[[surge]]\nname = 'a'\nwithin = '1h'\n" * 2, "name of its own"),
        ("[[threshold]]\nname = 'a'\nwithin = '1h'\nat_least = 5\nprobability = 80", "probability must lie"),
        ("[[threshold]]\nname = 'a'\nwithin = '1h'\nat_least = 0.5\nprobability = 0.8", "at_least must be"),
        ("[[threshold]]\nname = 'a'\nwithin = '1h'\nprobability = 0.8", "either at_least"),
        ("[[threshold]]\nname = 'a'\nwithin = '1h'\nat_least = 5\ntop = 0.1\nprobability = 0.8", "either at_least"),
        ("[[threshold]]\nname = 'a'\nwithin = '1h'\ntop = 3\nprobability = 0.8", "top must lie"),
        ("[[surge]]\nname = 'a'\nwithin = '1h'\nagain_after = 'soon'", "not a duration"),
        ("[[surge]]\nname = 'a'\nwithin = '1h'\nagain_after = 0", "again_after must be"),
    ],
)
def test_bad_rules_are_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "rules.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_rules(tmp_path / "rules.toml")


def test_default_names_the_built_in_rules_unless_a_file_has_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [rule.name for rule in load_rules("default")] == ["top", "surge"]
    (tmp_path / "default").write_text("[[surge]]\nname = 'mine'\nwithin = '1h'")
    assert [rule.name for rule in load_rules("default")] == ["mine"]
