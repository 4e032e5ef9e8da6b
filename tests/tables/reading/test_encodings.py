"""Text comes back as it was saved."""

import random
import zipfile
from pathlib import Path

import pytest
from openpyxl import Workbook

from aht_gym import DataWarning, InputError, load_problem
from aht_gym.files.text import as_utf8

PAGES = {
    "cp1250": ("w porządku", "zużyta część", "głośność", "drgania wału"),
    "cp1251": ("исправен", "износ", "уровень шума", "нагрев корпуса"),
    "cp1252": ("en bon état", "usé", "bruit élevé", "fuite d’huile"),
    "cp1253": ("υγιές", "φθαρμένο", "θόρυβος", "στάθμη λαδιού"),
    "cp1254": ("çalışıyor", "aşınmış", "gürültü", "yağ düzeyi"),
    "cp1255": ("תקין", "שחוק", "רעש מנוע", "מפלס שמן"),
    "cp874": ("ปกติ", "สึกหรอ", "เสียงเครื่องยนต์", "ระดับน้ำมัน"),
    "cp932": ("異常なし", "摩耗", "モーターの音", "油の量"),
    "gbk": ("完好", "磨损", "发动机噪声", "油位检查"),
    "cp950": ("完好", "磨損", "引擎噪音", "油位檢查"),
    "cp949": ("양호", "마모", "엔진 소음", "기름 점검"),
}


@pytest.mark.parametrize("page", PAGES)
def test_a_spreadsheets_code_page_is_found_and_named(page):
    good, worn, noise, oil = PAGES[page]
    Path("t.csv").write_text(f"test;{good};{worn}\n{noise};0,1;0,6\n{oil};0,2;0,9\n", page)
    with pytest.warns(DataWarning, match=r"t\.csv is read as .*--encoding"):
        model = load_problem("t.csv").model
    assert model.hypotheses + model.experiments == PAGES[page]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_tables_of_signs_in_unicode(encoding):
    draw = random.Random(0)
    for _ in range(100):
        signs = draw.choice(["✓✗", "+−±", "●○◐", "↑↓→", "≤≥", "✔✘?", "×•", "☑☐"])
        width = draw.randrange(2, 12)
        rows = [["fault", *(f"t{k}" for k in range(width))]]
        rows += [[f"F{k}", *draw.choices(signs, k=width)] for k in range(draw.randrange(2, 12))]
        text = "\n".join(map(draw.choice(",;\t").join, rows))
        data = text.encode(encoding)
        try:
            assert as_utf8(data, Path("t.csv")).decode() == text
        except InputError as refusal:  # UTF-16 with no mark, if every byte could be ASCII
            assert data.isascii() and "--encoding" in str(refusal)


def test_a_key_of_signs_keeps_its_meaning():
    Path("t.csv").write_text("genus\tone\ttwo\nA\t+\t±\nB\t−\t+\nC\t−\t−\n", "utf-8-sig")
    model = load_problem("t.csv", penalty=9).model
    assert model.likelihoods[:, :, 0].tolist() == [[1, 0.5], [0, 1], [0, 0]]


@pytest.mark.parametrize("named", ["utf_8", "UTF-8", "ascii"])
def test_a_byte_that_the_named_encoding_lacks_is_bad_input(named):
    Path("t.csv").write_bytes(b"test,a,b\n80 \xb0C,0.1,0.6\n")
    with pytest.raises(InputError, match=f"is not valid {named}"):
        load_problem("t.csv", encoding=named)


def test_describe_and_fit_name_the_code_page(cli):
    rows = "".join(f"{k % 7},{('исправен', 'износ')[k % 2]}\n" for k in range(40))
    Path("d.csv").write_text("шум,состояние\n" + rows, "cp1251")
    assert "Windows-1251" in cli("fit d.csv --label состояние --lots --out m.json").err
    Path("t.csv").write_text("test,исправен,износ\nуровень шума,0.1,0.6\n", "cp1251")
    assert "Windows-1251" in cli("describe t.csv --horizon 2").err


def saved_workbook(name="swab", number_format="0"):
    book = Workbook()
    for row in (["test", "sensitivity (%)", "specificity (%)"], [name, 85, 97]):
        book.active.append(row)
    for cell in ("B2", "C2"):
        book.active[cell].number_format = number_format
    book.save("t.xlsx")
    return "t.xlsx"


@pytest.mark.parametrize("number_format", ["0.0_%", "0*%", '0"%"', r"0\%"])
def test_padding_is_no_percent(number_format):
    model = load_problem(saved_workbook(number_format=number_format)).model
    assert model.likelihoods[1, 0, 1] == 0.85


@pytest.mark.parametrize(
    ("saved", "shown"), [("nasal_x000D_\nswab", "nasal swab"), ("_xD83E__xDDEA_ kit", "🧪 kit")]
)
def test_an_escape_is_no_part_of_a_name(saved, shown):
    assert load_problem(saved_workbook(saved)).model.experiments == (shown,)


def test_a_count_typed_as_text_with_a_point_is_ambiguous():
    book = Workbook()
    for row in (["test", "TP", "FN", "FP", "TN"], ["swab", 40, 10, 30, "2.000"]):
        book.active.append(row)
    book.save("t.xlsx")
    with pytest.raises(InputError, match="could be 2 or 2000"):
        load_problem("t.xlsx")


def test_a_strict_workbook_is_refused_as_such():
    usual = b"schemas.openxmlformats.org/officeDocument/2006"
    with zipfile.ZipFile(saved_workbook()) as book, zipfile.ZipFile("s.xlsx", "w") as strict:
        for name in book.namelist():
            strict.writestr(
                name, book.read(name).replace(usual, b"purl.oclc.org/ooxml/officeDocument")
            )
    with pytest.raises(InputError, match=r"Strict Open XML\. Save it as"):
        load_problem("s.xlsx")
