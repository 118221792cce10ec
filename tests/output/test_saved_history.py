"""history.csv, as spreadsheets and crashes leave it."""

import numpy as np
import pytest

from hybrid_stokes import InputError, SolveError
from hybrid_stokes.output.series import history
from hybrid_stokes.output.series.saved_history import restore

COLUMNS = ["t", "-x.flux", "Düse, a.flux"]
HEAD = 't,\'-x.flux,"Düse, a.flux"\n'
ROWS = "0.125,0.0,1234.5\n0.25,-1.5e-05,2.0\n0.375,3.0,0.4375\n"
OURS = HEAD + ROWS
GERMAN = "t;-x.flux;Düse, a.flux\r\n0,125;0;1234,5\r\n0,25;-1,50E-05;2\r\n0,375;3;0,4375"


@pytest.fixture
def restored(tmp_path):
    def run(saved, written=OURS):
        (tmp_path / "saved.csv").write_bytes(saved.encode() if isinstance(saved, str) else saved)
        changed = restore(
            tmp_path / "saved.csv", tmp_path, COLUMNS, 3, 0.375, len(written.encode())
        )
        return (tmp_path / "history.csv").read_text("utf-8"), changed

    return run


@pytest.mark.parametrize(
    "saved",
    [
        OURS,
        OURS.rstrip(),
        OURS.replace("\n", "\r"),
        OURS.replace("\n", ",,\r\n,,,\r\n").encode("utf-8-sig"),
        OURS + "0.5,1.0,2.0\n0.625,1e-",
        OURS + "0.5,1." + "\0" * 200_000,
        "sep=;\r\n" + GERMAN,
        GERMAN.encode("cp1252"),
        GERMAN.replace(";", "\t").encode("utf-16"),
        '"' + GERMAN.replace(";", '","').replace("\r\n", '"\r\n"') + '"',
    ],
    ids=range(10),
)
def test_another_spelling_gives_the_same_file(restored, saved):
    assert restored(saved) == (OURS, False)


def test_a_header_without_apostrophes_gains_them(restored):
    old = OURS.replace("'", "")
    assert restored(old, written=old) == (OURS, False)


def test_rounded_numbers_are_kept_and_told(restored):
    text, changed = restored(HEAD + "0.13,0.00,1234.50\n0.25,0.00,2.00\n0.38,3.00,0.44\n")
    assert changed and text == HEAD + "0.13,0.0,1234.5\n0.25,0.0,2.0\n0.375,3.0,0.44\n"


@pytest.mark.parametrize(
    ("saved", "fault"),
    [
        ("", "column 1"),
        (b"PK\3\4\0\0", "column 1"),
        (OURS.replace("'-x.flux", "#NAME?"), "'#NAME\\?' for column 2"),
        (OURS.replace("\n", ",1\n"), "column 4"),
        (OURS.replace(",2.0", ""), "2 values in line 3"),
        (OURS.replace("2.0", "2%"), "'2%' in line 3"),
        (OURS.replace("1234.5", '"1,235"'), "points and commas"),
        (GERMAN.replace("1234,5", "1.234,5"), "not a plain number"),
        (OURS.replace("0.25,", "0.125,"), "time in line 3"),
        (OURS.replace("0.25,-1.5e-05,2.0\n", ""), "lacks steps"),
        (OURS.replace("0.25,-1.5e-05,2.0\n", "") + "0.4,1,1\n", "t = 0.4 for step 3"),
        (OURS[:-3], "cut off"),
        (OURS + "mean,1,412\n", "line 5 that is not a step"),
    ],
    ids=range(13),
)
def test_what_is_in_doubt_is_refused(restored, saved, fault):
    with pytest.raises(InputError, match=fault):
        restored(saved)


def test_only_names_that_look_like_formulas_change():
    names = ["=1+1", "+x", "-x", "@a", "a-b", "'c", " =d"]
    assert history.header(names) == b"'=1+1,'+x,'-x,'@a,a-b,'c, =d\n"


def test_a_file_that_is_saved_during_the_run_is_not_written_into(tmp_path):
    history.write(tmp_path, COLUMNS)
    file = history.History(tmp_path)
    (tmp_path / "history.csv").write_text(GERMAN, "utf-8")
    with pytest.raises(SolveError, match="another program"):
        file.append(np.zeros(3))
    file.close()
