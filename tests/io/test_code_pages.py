# ruff: noqa: RUF001
import pytest

from msm.errors import FileError, MsmWarning
from msm.io.paths import file_name
from msm.io.policies import chunks
from msm.io.text import decode

CYRILLIC = ["Ж", "м,ж", "М,Ж", "муж,жен", "да,нет", "ДА", "Пол", "«Жизнь» № 5", "Київ", "ПЁТР В»"]
CENTRAL = ["Łódź", "ŁÓDŹ", "Wrocław,Kraków", "mężczyzna", "Dąbrowa", "Dvořák,Plzeň", "WROCŁAW"]
CHINESE = [
    "女",
    "女士,元",
    "男",
    "男,女",
    "是,否",
    "年龄,性别",
    "保单",
    "陆,男",
    "张喆,男,北京",
    "死亡率（‰）,A型",
]
WESTERN = [
    *["Âge à l’entrée", "Größe,Müller,Straße", "São João é órfão", "¿Él? ¡Sí! 1º 2ª", "Ø-Wert"],
    *["« décès » — “Été”…", "£100,€5,¥3,5‰,±½,m²,µ,§ 4,©®™,20°", "Þórður á þýðingu", "hääyö,Å"],
    *[
        "£m,£bn,£mn,£000s,GB£,GB£K",
        "m³,cm³,note¹",
        "Søren,Tromsø,Bjørn",
        "cœur,L’HAŸ,¿Qué?",
        "1¼,¾in",
    ],
    *["É. Dupont,Ö. Öztürk", "————,••••,····", "1\xa0000\xa0€", "äöüß,æøå", "2 × 3 ÷ 4", "créée"],
]


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        *[(x, "cp1250") for x in CENTRAL],
        *[(x, "cp1251") for x in CYRILLIC],
        *[(x, "gbk") for x in CHINESE],
    ],
)
def test_even_one_letter_is_read_rightly_and_the_guess_is_named(words, encoding):
    text = f"id,sex\n1,{words}\n"
    with pytest.warns(MsmWarning, match=rf"line 2: .*\({encoding}\)"):
        assert decode(text.encode(encoding), "p.csv") == text


@pytest.mark.parametrize("text", WESTERN)
def test_western_text_raises_no_alarm(text):
    assert decode(text.encode("cp1252")) == text


@pytest.mark.parametrize(("text", "encoding"), [("Ηλικία", "cp1253"), ("남자,여자", "cp949")])
def test_the_doubt_is_named_for_other_scripts(text, encoding):
    with pytest.warns(MsmWarning, match="not in UTF-8"):
        decode(text.encode(encoding))


@pytest.mark.parametrize("text", ["Ž", "DŮM", "ж", "£", "é", "δ,μ", "Ů,Ž"])
def test_short_utf8_is_not_taken_for_gbk(text):
    assert decode(text.encode()) == text


def test_one_strange_word_does_not_change_a_western_file():
    text = "Müller,Décès,Æ"
    with pytest.warns(MsmWarning, match="Western European.*'Æ'"):
        assert decode(text.encode("cp1252")) == text


def test_utf8_with_a_line_in_a_code_page_is_refused():
    with pytest.raises(FileError, match=r"line 2: .*mixed"):
        decode("Возраст\n".encode() + "муж".encode("cp1251"), "p.csv")


def test_a_long_file_keeps_one_code_page(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK", 16)
    text = "1,Жизнь\n" + "2,а\n" * 20  # alone, the last rows would be French
    (tmp_path / "p.csv").write_bytes(text.encode("cp1251"))
    with pytest.warns(MsmWarning, match="cp1251") as caught:
        assert b"".join(chunks.chunks(file_name(tmp_path / "p.csv"))).decode() == text
    assert len(caught) == 1


@pytest.mark.parametrize(("woman", "man", "encoding"), [("Ж", "М", "cp1251"), ("女", "男", "gbk")])
def test_codes_agree_between_a_model_and_its_policies(command, tmp_path, woman, man, encoding):
    model = f"""
    transitions: {{alive -> dead: 0}}
    policy: {{sex: {man}}}
    term: 1
    interest: 0%
    cashflows:
      income: {{state: alive, per_year: '7 if sex == "{woman}" else 3 if sex == "{man}" else 0'}}
    """
    (tmp_path / "m.yaml").write_text(model, "utf-8")
    (tmp_path / "p.csv").write_text(f"id,sex\n1,{woman}\n2,{man}\n", encoding)
    status, out, messages = command("portfolio", "m.yaml", "p.csv", "--format", "csv")
    values = [float(line.split(",")[-1]) for line in out.splitlines()[1:]]
    assert (status, values) == (0, pytest.approx([7, 3]))
    assert messages.count(encoding) == 1
