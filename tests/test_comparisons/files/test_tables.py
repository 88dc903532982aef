"""Nothing in a user's table is dropped, defaulted or misread in silence."""

import io
import re
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import comparisons
from comparisons.files.points import Reading
from comparisons.files.sources import read_points
from comparisons.report.formats import load_csv
from qbench import InvalidInputError, system_from
from tests.reference import PLAIN, flags

HEADER, ROW = "detuning,rabi,coupling,tls_decay,damping,n_th", "-0.8,0.6,0.05,0.1,1e-4,1"
LAB_HEADER, LAB_ROW = "omega_r [MHz],detuning [MHz],rabi [MHz],coupling [kHz],t1 [ns]", "3,-2.5,1,30,200"
LAB = {"omega_r": "3 MHz", "detuning": "-2.5 MHz", "rabi": "1 MHz", "coupling": "30 kHz", "t1": "200 ns"}
LAB_FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in LAB.items()] + ["--quality=1e5", "--n-th=2"]
in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)


@pytest.fixture
def read(tmp_path):
    def points(content, name="points.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_points(tmp_path / name, Reading(**options))

    return points


def systems(points):
    return [point.system() for point in points.each()]


def workbook(*rows, formats=(), hidden=None):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cell, number_format in zip(book.active[2], formats, strict=False):
        cell.number_format = number_format
    if hidden:
        sheet = book.create_sheet("old", 0)
        sheet.sheet_state, book.active = "hidden", 1
        for row in hidden:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("header", "cell", "parameter"),
    [
        *((header, "15", "n_th") for header in ("T_bath [mK]", "stage (K)", "Tbath", "T_MXC_mK", "phonons", "n_m")),
        *((header, "2e5", "damping") for header in ("Q_m", "Qi", "mechanical Q", "kappa_m", "ringdown")),
        *((header, "90", "tls_dephasing") for header in ("T2* [ns]", "T2echo", "T_phi", "other [us]")),
        ("stage", "15 mK", "n_th"),
        ("n_qubit", "0.01", "n_tls"),
    ],
)
def test_a_column_that_could_be_a_missing_parameter_is_refused(read, header, cell, parameter):
    text = f"{LAB_HEADER},{header}\n{LAB_ROW},{cell}\n"
    with pytest.raises(InvalidInputError, match=f"column 6.*{parameter}.*--map.*--carry"):
        read(text)
    assert next(read(text, carry=[header]).each()).carried == {header: cell}


def test_such_a_column_is_carried_where_nothing_is_missing(read):
    points = read(f"{LAB_HEADER},temperature,T_still [mK],fridge\n{LAB_ROW},15 mK,800,north\n")
    assert next(points.each()).carried == {"T_still [mK]": "800", "fridge": "north"}


def test_columns_are_mapped_and_reported(run, tmp_path):
    (tmp_path / "in.csv").write_text(f"{LAB_HEADER},T_bath [mK],Q_m,T2* [ns]\n{LAB_ROW},15,2e5,90\n")
    mapped = ["--map=T_bath=temperature", "--map=Q_m=quality", "--method=lamb-dicke", "--out=out.csv"]
    assert run("sweep", "in.csv", *mapped).exit_code == 2
    assert "no column 'T3'" in run("sweep", "in.csv", *mapped, "--carry=T3").stderr
    report = run("sweep", "in.csv", *mapped, "--carry=T2*").stderr
    assert "t1 [ns], T_bath [mK] as temperature [mK], Q_m as quality." in report
    assert "carried through: T2* [ns]." in report
    assert "defaults: tls_dephasing = 0, n_tls = 0, heating_rate = 0." in report
    assert systems(read_points(tmp_path / "out.csv")) == [system_from(**LAB, temperature="15 mK", quality=2e5)]


@pytest.mark.parametrize(
    "source",
    [
        pd.DataFrame([PLAIN.parameters()]).set_index("n_th"),
        pd.DataFrame([PLAIN.parameters()]).set_index(["n_th", "rabi"], append=True),
        pd.DataFrame([PLAIN.parameters()]).set_index("n_th", drop=False),
        [PLAIN.parameters()],
    ],
)
def test_python_sources(source):
    assert systems(read_points(source)) == [PLAIN]


def test_a_sweep_of_dicts_by_one_method_reports_its_defaults(caplog):
    given = {name: value for name, value in PLAIN.parameters().items() if name != "n_tls"}
    table = comparisons.run_sweep([given, given | {"n_th": None}], methods="lamb-dicke", workers=1)
    assert list(table.status) == ["ok", "invalid-input"]
    assert "defaults: n_tls = 0, heating_rate = 0." in table.attrs["notes"][-1]
    assert "defaults: n_tls = 0, heating_rate = 0." in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        f"omega_r,detuning,rabi,coupling,tls_decay\nMHz,MHz,MHz,kHz,{unit}\n3,-2.5,1,30,5e6\n"
        for unit in ("s^-1", "1/s", "s-1", "s⁻¹", "(rad/s)")
    ]
    + [
        f"omega_r,detuning,rabi,coupling,t1\nlong,names,of,each,one\nMHz,MHz,MHz,kHz,ns\n{LAB_ROW}\n".replace(
            "long", "#"
        ),
        f"MHz,MHz,MHz,kHz,ns\nomega_r,detuning,rabi,coupling,t1\n{LAB_ROW}\n",
        f"{LAB_HEADER}\nMHz,MHz,MHz,kHz,ns\n{LAB_ROW}\n",
        f"# {LAB_HEADER.replace(',', ' ')}\n{LAB_ROW.replace(',', '  ')}\n",
    ],
)
def test_units_in_a_row(read, text):
    assert systems(read(text)) == [system_from(**LAB)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{LAB_HEADER}\nMHz,MHz,MHz,MHz,ns\n{LAB_ROW}", "row 2: coupling has two units, kHz and MHz"),
        (f"{LAB_HEADER.replace('kHz', 'Hz')}\n3,-2.5,1,30 kHz,200", "unit other than"),
        (f"{LAB_HEADER}\n{LAB_ROW}\nMHz,MHz,MHz,Hz,ns\n{LAB_ROW}", "row 3: coupling has two units"),
        (f"{HEADER}\n{ROW}\nMHz,MHz,MHz,MHz,Hz,\n{ROW}", "row 3 gives detuning a unit"),
        (f"{LAB_HEADER}\n{LAB_ROW}\n{LAB_HEADER.replace('kHz', 'Hz')}\n{LAB_ROW}", "row 3 is a second header"),
        (f"temperature = 20 mK\n{LAB_HEADER}\n{LAB_ROW}", "row 1 names temperature above the header"),
        (f'{HEADER},note\n{ROW},a\n{ROW},"best\n{ROW},b\n', "row 3: a cell opens a quote"),
        (f'{HEADER},note\n{ROW},"best\n{ROW},b\n{ROW},2"\n{ROW},c', "row 2: a cell opens a quote"),
        (f'note,{HEADER}\n"best,{ROW}\n"next,{ROW}\nlast,{ROW}', "row 2: a cell opens a quote"),
    ],
)
def test_what_would_be_misread_is_refused_with_its_row(read, text, cause):
    with pytest.raises(InvalidInputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        f"# {HEADER}\n{ROW}\n",
        f"{HEADER}\n# run 3, chip A, cooldown 2, second try, a, b, c, d\n{ROW}\n#{ROW}\n",
        f"# {HEADER}\n{HEADER}\n{ROW}\n{HEADER}\n",
        f"PK,{HEADER}\n#1,{ROW}\n",
        f'{HEADER},note\n{ROW},"two\nlines, 2"\n',
    ],
)
def test_remarks_are_no_points(read, text):
    assert systems(read(text)) == [PLAIN]


def test_what_numpy_saves(tmp_path):
    np.savetxt(tmp_path / "saved.txt", [list(PLAIN.parameters().values())], header=" ".join(PLAIN.parameters()))
    assert systems(read_points(tmp_path / "saved.txt")) == [PLAIN]


def test_a_workbook_is_read_as_displayed(read):
    formats = '0.0,,"MHz"', '0.0" MHz";[Red]\\-0.0" MHz"', "General\\ \\M\\H\\z", '0.00E+00\\ "kHz"', "0 [$ns-409]"
    content = workbook(list(LAB), [3e6, -2.5, 1, 30, 200], formats=formats)
    assert systems(read(content, "points.xlsx")) == [system_from(**LAB)]
    with pytest.raises(InvalidInputError, match="unit other than"):
        read(workbook(LAB_HEADER.split(","), [3, -2.5, 1, 30, 200], formats=['0 "GHz"']), "points.xlsx")


def test_a_hidden_sheet_is_skipped_and_named(read):
    names = HEADER.split(",")
    points = read(workbook(names, ROW.split(","), hidden=[names, [1] * 6]), "points.xlsx")
    assert (systems(points), points.notes[0]) == ([PLAIN], "Sheets skipped: old (hidden).")


@pytest.mark.parametrize(("stored", "recalculate"), [("", 1), ("0", 1), ("1", 0)])
def test_formulas_need_their_values(read, stored, recalculate):
    """Some programs store no value, some store 0, and a spreadsheet stores the right one."""
    source, changed = (
        zipfile.ZipFile(io.BytesIO(workbook(HEADER.split(","), [*ROW.split(",")[:5], "=2-1"]))),
        io.BytesIO(),
    )
    with zipfile.ZipFile(changed, "w") as archive:
        for name in source.namelist():
            text = re.sub(r"</f><v ?/?>(</v>)?", f"</f><v>{stored}</v>", source.read(name).decode())
            archive.writestr(name, text.replace('fullCalcOnLoad="1"', f'fullCalcOnLoad="{recalculate}"'))
    if recalculate:
        with pytest.raises(InvalidInputError, match=r"row 2, column 'n_th'.*=2-1 has no stored value.*save"):
            read(changed.getvalue(), "points.xlsx")
    else:
        assert systems(read(changed.getvalue(), "points.xlsx")) == [PLAIN]


def test_score_fails_a_blank_value_and_refuses_an_open_quote(run, tmp_path):
    (tmp_path / "blank.csv").write_text(f"{HEADER},n_f,cooling_rate\n-0.8,0.6,0,0.1,1e-4,1,1,\n")
    result = run("score", "blank.csv", "--format=csv")
    assert (result.exit_code, [row["verdict"] for row in result.rows]) == (1, ["pass", "fail"])
    (tmp_path / "quote.csv").write_text(f'{HEADER},n_f,note\n-0.8,0.6,0,0.1,1e-4,1,1,"first\n{ROW},999,wrong\n')
    assert run("score", "quote.csv").exit_code == 2


def test_a_study_of_deep_brackets(read):
    with pytest.raises(InvalidInputError, match="too deep"):
        read("[axes]\nn_th = " + "[" * 5000 + "]" * 5000, "study.toml")


def test_a_sweeps_own_table_is_swept_and_scored(run, tmp_path):
    (tmp_path / "in.csv").write_text(f"{LAB_HEADER},quality,temperature\n{LAB_ROW},1e5,1 mK\n")
    assert run("sweep", "in.csv", "--out=first.csv").exit_code == 0
    assert run("sweep", "first.csv", "--out=second.csv").exit_code == 0
    (first,), (second,) = (load_csv(tmp_path / name) for name in ("first.csv", "second.csv"))
    assert first == {name: second[name] for name in first}
    assert (first["omega_r_Hz"], first["rate_unit"]) == ("3000000.0", "rad/s")
    assert run("score", "first.csv", "--tolerance=1e-5").exit_code == 0
    for old, new in (("1 mK", "2 mK"), ("3000000.0", "4000000.0")):
        (tmp_path / "edited.csv").write_text((tmp_path / "first.csv").read_text("utf-8").replace(old, new), "utf-8")
        assert "disagree" in run("score", "edited.csv").stderr


@pytest.mark.parametrize("form", ["csv", "json"])
@pytest.mark.parametrize(
    "command",
    [
        ["solve", "--method=lamb-dicke"],
        ["rate", "--method=floquet"],
        ["evolve", "--method=lamb-dicke"],
        ["evolve", "--method=lamb-dicke", "--reach=1"],
    ],
)
def test_every_commands_table_reads_back(run, read, command, form):
    written = run(*command, *LAB_FLAGS, f"--format={form}").stdout
    assert set(systems(read(written, f"table.{form}"))) == {system_from(**LAB, quality=1e5, n_th=2)}


def test_a_table_with_higher_modes_is_not_read_without_them(run, read):
    with pytest.raises(InvalidInputError, match="--modes"):
        read(run("solve", *flags(PLAIN), "--modes=clamped", "--method=lamb-dicke", "--format=csv").stdout)


magnitudes = st.floats(-3, 3).map(lambda exponent: 10**exponent)
frequencies = st.builds("{} {}".format, magnitudes, st.sampled_from(["kHz", "MHz", "rad/s", "1/us"]))
devices = st.fixed_dictionaries(
    dict.fromkeys(("omega_r", "detuning", "rabi", "coupling"), frequencies) | {"t1": magnitudes.map("{} us".format)},
    optional={"temperature": magnitudes.map("{} mK".format), "quality": magnitudes, "n_tls": magnitudes},
)
bare = st.fixed_dictionaries(dict.fromkeys(PLAIN.parameters(), magnitudes))


@in_one_folder
@given(devices | bare, st.text('a =-,;"\n\t#é', max_size=8))
def test_a_table_that_qbench_wrote_reads_back_to_the_same_systems(tmp_path, inputs, note):
    out = tmp_path / "out.csv"
    with ThreadPoolExecutor(1) as executor:
        table = comparisons.run_sweep([{"note": note} | inputs], out, "lamb-dicke", executor=executor, overwrite=True)
    assert systems(read_points(out)) == systems(read_points(table)) == [system_from(**inputs)]


cells = st.sampled_from(["", "x", "#", "#N/A", '"', '"a', 'b"', '"a,b"', "1,5", "MHz", "-", "1e999", " 2", "n_th"])


@in_one_folder
@given(st.lists(st.dictionaries(st.integers(0, 6), cells, max_size=2), min_size=1, max_size=6), st.integers(0, 6))
def test_every_data_row_becomes_a_point_or_is_named(read, damages, label_at):
    def line(label, values, damage):
        values = [*values[:label_at], label, *values[label_at:]]
        return ",".join(damage.get(index, cell) for index, cell in enumerate(values))

    lines = [line("label", HEADER.split(","), {})] + [line("a", ROW.split(","), damage) for damage in damages]
    try:
        points = read("\n".join(lines))
    except InvalidInputError as refusal:
        assert re.search(r"row \d|no points", str(refusal))
    else:
        skipped = [note for note in points.notes if note.startswith("Rows skipped")]
        named = re.findall(r"\d+", " ".join([*skipped, *(point.place for point in points.each())]))
        assert sorted(map(int, named)) == list(range(2, len(lines) + 1))


@pytest.mark.parametrize(
    ("labels", "kept"),
    [
        (["A", "#B", "C"], ["A", "C"]),
        (["A", "# B"], ["A"]),
        (["1", "#2", "3"], ["1", "3"]),
        (["#1", "#2", "spare"], ["#1", "#2", "spare"]),
        (["#a", "#b"], ["#a", "#b"]),
        (["A", "B", "Total"], ["A", "B"]),
        (["A", "subtotal:", "B", "Grand Total", "MEAN"], ["A", "B"]),
        (["mean", "total loss"], ["mean", "total loss"]),
    ],
)
def test_a_row_that_is_commented_out_or_sums_the_others_is_no_point(read, labels, kept):
    points = read(f"chip,{HEADER}\n" + "".join(f"{label},{ROW}\n" for label in labels))
    assert [point.carried["chip"] for point in points.each()] == kept
    assert ("Rows skipped" in " ".join(points.notes)) == (labels != kept)


def test_a_total_in_a_parameters_column(read):
    assert systems(read(f"{HEADER}\n{ROW}\nTotal,0.6,0.05,0.1,1e-4,1\n")) == [PLAIN]
