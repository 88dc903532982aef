import openpyxl
import pytest

from comparisons.files.points import Reading
from comparisons.files.sources import read_points
from qbench import InvalidInputError, System

TABLE = "note,detuning,rabi,coupling,tls_decay,n_th\nété,-0.8,0.6,0.05,0.1,1250\n"
SEMICOLONS = TABLE.replace(",", ";").replace(".", ",")
EXPECTED = System(detuning=-0.8, rabi=0.6, coupling=0.05, tls_decay=0.1, n_th=1250)
STUDY = "[fixed]\ndetuning = -0.8\nrabi = 0.6\ncoupling = 0.05\ntls_decay = 0.1\n[axes]\n"


@pytest.fixture
def read(tmp_path):
    def points(content, name="points.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(read_points(tmp_path / name, Reading(**options)).each())

    return points


@pytest.mark.parametrize(
    "content",
    [
        *(TABLE.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(TABLE.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n,,,,,\n")),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", " , ").replace("été ", "été"),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("1250", "1\xa0250"),
        SEMICOLONS.replace("1250", "1.250,0"),
        "Cooling, run 3\n\n" + TABLE,
        TABLE.replace("tls_decay", " TLS Decay").replace("n_th", "Nth"),
        TABLE.replace("-", "−"),
        TABLE + "# checked\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, content):
    (point,) = read(content)
    assert (point.system(), point.carried) == (EXPECTED, {"note": "été"})


def test_a_named_code_page(read):
    assert read(TABLE.replace("été", "лето").encode("cp1251"), encoding="cp1251")[0].carried == {"note": "лето"}


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("points")
    for row in (["A title"], [], ["detuning", "rabi", "coupling", "tls_decay", "n_th"], [-0.8, "0,6", 0.05, 0.1, 1250]):
        sheet.append(row)
    book.save(tmp_path / "points.xlsx")
    assert [point.system() for point in read_points(tmp_path / "points.xlsx").each()] == [EXPECTED]


def test_units_in_the_header_or_in_the_cell(read):
    in_header = "omega_r [MHz],detuning (MHz),rabi [MHz],coupling [kHz],t1 [µs]\n2,-2,1,20 kHz,0.5\n"
    in_cell = "omega_r,detuning,rabi,coupling,t1\n2 MHz,-2 MHz,2π × 1 MHz,20 kHz,0.5 us\n"
    in_capitals = "OMEGA_R [MHZ],DETUNING [mhz],RABI [Mhz],COUPLING [KHZ],T1 [US]\n2,-2,1,20,0.5\n"
    in_a_row = "omega_r,detuning,rabi,coupling,t1\nMHz,MHz,[MHz],kHz,us\n2,-2,1,20,0.5\n"
    assert len({read(text)[0].system() for text in (in_header, in_cell, in_capitals, in_a_row)}) == 1
    assert read(in_header)[0].system().tls_decay == pytest.approx(2e6)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TABLE.replace("note", "dampng"), r"row 1, column 1 \('dampng'\).*Did you mean damping"),
        (TABLE.replace("note", "gamma"), "Did you mean damping"),
        (TABLE.replace("note", "temperature_K"), "Did you mean temperature"),
        (TABLE.replace("note", "Rabi"), "second time"),
        (TABLE.replace("rabi", "power"), "Missing rabi"),
        (SEMICOLONS.replace("1250", "1.250"), r"row 2, column 'n_th'.*ambiguous"),
        (TABLE.replace("1250", '"1,250"'), r"row 2, column 'n_th'.*ambiguous"),
        (TABLE.replace("0.6", "0,6"), "row 2, column 7.*more cells"),
        (TABLE.replace("rabi", "rabi [kHz]").replace("0.6", "0.6 MHz"), "unit other than"),
        (TABLE.replace("note", "format_version").replace("été", "2"), "Upgrade qbench"),
        (TABLE.split("\n")[0], "no points"),
        ("", "no header"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (bytes(range(256)), "not text"),
    ],
)
def test_what_is_ambiguous_stops_with_its_place_and_cause(read, content, cause):
    with pytest.raises(InvalidInputError, match=cause):
        read(content)


def test_an_empty_cell_is_never_a_default(read):
    with pytest.raises(InvalidInputError, match="n_th is empty"):
        read(TABLE.replace("1250", ""))[0].system()


def test_axes_of_a_study(read):
    axes = 'n_th = { start = 1, stop = 100, points = 3, spacing = "log" }\nn_tls = [0, 0.5]\n'
    axes += "damping = { start = 0.1, stop = 0.2, points = 1 }\n"
    systems = [point.system() for point in read((STUDY + axes).encode("utf-8-sig"), "study.toml")]
    assert [(s.n_th, s.n_tls, s.damping) for s in systems] == [(n, tls, 0.1) for n in (1, 10, 100) for tls in (0, 0.5)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STUDY + "dampng = [1]", "Did you mean damping"),
        (STUDY + "rabi = [1]", "both fixed and an axis"),
        (STUDY + "n_th = 3", "must be a list"),
        (STUDY + 'n_th = { start = 0, stop = 1, points = 3, spacing = "log" }', "one sign"),
        (STUDY + "n_th = { start = 0, stop = 1, points = 3, scale = 1 }", "'scale' is unknown"),
        (STUDY + "n_th = { start = 0, stop = 1, points = 1e12 }", "past the limit"),
        (STUDY + "t2 = [5 us]", "not valid TOML"),
        ("format_version = 2\n" + STUDY, "Upgrade qbench"),
        ('methods = ["magic"]\n' + STUDY, "'magic' is unknown"),
    ],
)
def test_a_bad_study_is_refused(read, text, cause):
    with pytest.raises(InvalidInputError, match=cause):
        read(text, "study.toml")
