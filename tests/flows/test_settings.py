import pytest

from flows.settings import load_settings
from graphops.errors import InputError


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("CLEARING_CONFIG", "NEO4J_URI", "NEO4J_PASSWORD"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("CLEARING_HOME", str(tmp_path))
    return tmp_path.resolve()


def test_nothing_has_to_be_configured(home):
    settings = load_settings()
    assert (settings.home, settings.neo4j_uri, settings.book("any").policy) == (home, None, None)


def test_paths_start_at_the_configuration_file(home, monkeypatch):
    file = home / "elsewhere" / "clearing.toml"
    file.parent.mkdir()
    file.write_text("[neo4j]\nbrowser = false\n[books.group]\npolicy = 'rules/strict.toml'\n")
    monkeypatch.setenv("CLEARING_CONFIG", str(file))
    settings = load_settings()
    assert settings.book("group").policy == file.parent / "rules" / "strict.toml"
    assert not settings.neo4j.browser


def test_the_password_is_not_shown(home, monkeypatch):
    monkeypatch.setenv("NEO4J_PASSWORD", "open sesame")
    settings = load_settings()
    assert settings.neo4j_password == "open sesame"
    assert "sesame" not in repr(settings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[books.a]\npolisy = 'x'", "books.a: unknown key 'polisy'. Did you mean 'policy'"),
        ("[neo4j]\nheap = '2g -Dx=y'", "neo4j.heap"),
        ("[books.a]\ncash = 'x'\ncash_query = 'y'", "either cash or cash_query"),
        ("[books", "not valid TOML"),
    ],
)
def test_a_faulty_configuration_names_file_and_key(home, text, message):
    (home / "config.toml").write_text(text)
    with pytest.raises(InputError, match=f"config.toml.*{message}"):
        load_settings()


def test_a_named_configuration_must_exist(home, monkeypatch):
    monkeypatch.setenv("CLEARING_CONFIG", str(home / "absent.toml"))
    with pytest.raises(InputError, match=r"absent\.toml"):
        load_settings()
