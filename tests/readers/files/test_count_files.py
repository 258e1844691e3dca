"""Files and tables as people save them: the same records, or a message that names the cause."""

import json
import random

import pytest

import pl_sparse as ps
from pl_sparse.readers.files import count_files, tables
from pl_sparse.readers.records import parse_records

from ..parsed import tables as as_tables

COUNTS = {"ZZX": {"001": 1480, "110": 20}, "XYZ": {"000": 7, "011": 11, "110": 982}}
ROWS = [(basis, outcome, n) for basis, counts in COUNTS.items() for outcome, n in counts.items()]
LONG = "basis,outcome,count\n" + "".join(f"{b},{o},{n}\n" for b, o, n in ROWS)
WIDE = "basis,000,001,011,110\nZZX,0,1480,,20\nXYZ,7,0,11,982\n"
OBJECTS = [{"Basis": b, "Outcome": o, "Counts": n} for b, o, n in ROWS]


def long(row, header="basis,outcome,count"):
    return "\n".join([header, *(row(*cells) for cells in ROWS)])


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        (tmp_path / "f").write_bytes(content.encode() if isinstance(content, str) else content)
        return ps.read_counts(tmp_path / "f", **options)

    return read


SAME = {
    "long": LONG,
    "wide": WIDE,
    "upright": ",ZZX,XYZ\n000,,7\n001,1480,\n011,,11\n110,20,982",
    "no header": LONG.partition("\n")[2],
    "other words": LONG.replace("basis,outcome,count", "Basis;Ergebnis;Anzahl").replace(",", ";"),
    "byte-order mark": LONG.encode("utf-8-sig"),
    "utf-16 and tabs": WIDE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16, unmarked": LONG.encode("utf-16-be"),
    "code page and title": ("Größe, 3 µs\n2024\n\n" + WIDE.replace(",", ";")).encode("cp1252"),
    "case, gaps and notes": LONG.swapcase().replace("\n", "\r,,\r") + "Total,,2500\rThe end",
    "aligned": long(lambda b, o, n: f"{b}   {o}  {n:5}", "Setting Bitstring Shots"),
    "other columns": long(lambda b, o, n: f"3,{n},ok,'{o},{b}", ",count,note,outcome,basis"),
    "stripped": long(lambda b, o, n: f"{b},{int(o)},{n}"),
    "stripped header": WIDE.replace("000,001,011", "0,1,11"),
    "floats": long(lambda b, o, n: f"{b},{float(o)},{float(n)}"),
    "thousands": long(lambda b, o, n: f'{b},|{o}>,"{n:,}"'),
    "hexadecimal": long(lambda b, o, n: f"{b},{int(o[::-1], 2):#x},{n}"),
    "stated order": "# bit_order: qiskit\n" + long(lambda b, o, n: f"{b},{int(o[::-1])},{n}"),
    "shots": "basis,outcome\n" + "".join(f"{b},{o}\n" * n for b, o, n in ROWS),
    "chances": long(
        lambda b, o, n: f"{b},{o},{n / (t := sum(COUNTS[b].values())):.7f},{t}",
        "basis,outcome,probability,shots",
    ),
    "json": COUNTS,
    "json in a fence": f"```json\n{json.dumps(COUNTS)}\n```\n",
    "json of stated order": [
        {"basis": b, "bitOrder": "Qiskit", "counts": {o[::-1]: n for o, n in c.items()}}
        for b, c in COUNTS.items()
    ],
    "json with notes": {"device": "a", "data": {**COUNTS, "shots": 3}},
    "json pairs": list(COUNTS.items()),
    "json objects": [{"basis": b, "counts": c, "shots": 1} for b, c in COUNTS.items()],
    "json lists": {"bases": list(COUNTS), "counts": list(COUNTS.values())},
    "json rows": OBJECTS,
    "json lines": "\n".join(map(json.dumps, OBJECTS)),
    "json samples": {b: [o for o, n in c.items() for _ in range(n)] for b, c in COUNTS.items()},
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_records(read, form):
    assert read(SAME[form]) == list(COUNTS.items())


@pytest.mark.filterwarnings("error")
def test_outcomes_are_turned_once(read):
    mirrored = long(lambda b, o, n: f"{b},{o[::-1]},{n}")
    for first, second in [("qiskit", "qiskit"), ("qiskit", None), (None, "qiskit")]:
        first, second = ({"bit_order": order} if order else {} for order in (first, second))
        assert as_tables(parse_records(read(mirrored, **first), **second)) == list(COUNTS.items())
    labels = long(lambda b, o, n: f"{b[::-1]},{o[::-1]},{n}")
    assert dict(read(labels, bit_order="qiskit", basis_order="qiskit")) == COUNTS
    with pytest.warns(UserWarning, match="bit_order"):
        parse_records(read("basis,outcome,count\nZZZ,0 01,5"))


def test_a_doubtful_count_takes_an_option(read):
    text = LONG.replace(",", ";").replace("1480", "1.480")
    with pytest.raises(ps.SparseError, match=r"line 2.*'1\.480'.*decimal="):
        read(text)
    assert dict(read(text, decimal=",")) == COUNTS


def test_repeats_add_up_and_runs_stay_apart(read):
    assert read(LONG + "ZZX,110,5")[0][1]["110"] == 25
    assert read("run,basis,outcome,count\n1,Z,0,4\n2,Z,0,5") == [("Z", {"0": 4}), ("Z", {"0": 5})]
    with pytest.warns(UserWarning, match="twice"):
        read(LONG + LONG)


def wide_register(n, *outcomes):
    return "basis,outcome,count\n" + "".join(f"{'Z' * n},{outcome},5\n" for outcome in outcomes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (wide_register(12, "0", "1.01E+11"), "line 3.*rounded"),
        (wide_register(12, "0", "111111000000"), "line 3.*ends in zeros"),
        (wide_register(20, "0" * 20, "1" * 15 + "0" * 5), "ends in zeros"),
        (wide_register(4, "0011", "11"), "kept its leading zeros"),
        (wide_register(4, "0", "1"), "no outcome has 4"),
        (wide_register(4, "1.000", "1111"), "only 0 and 1"),
        (wide_register(3, "0", "7"), "only 0 and 1"),
        (wide_register(3, "0110"), "4 bits"),
        (WIDE.replace("011", "O11"), "column 4.*not an outcome"),
        (WIDE.replace("110", "#N/A"), "column 5.*whole numbers"),
        (WIDE.replace("000", "?"), "column 2.*whole numbers"),
        (LONG.replace("ZZX", "Z\0X"), "not text"),
        (long(lambda b, o, n: f"{b},{o},{n},qiskit", "basis,outcome,count,bit_order"), "bit order"),
        (WIDE.replace("011", "001"), "two columns"),
        (WIDE[:-5], "line 3.*cut off"),
        (LONG.replace("1480", "1,480"), "line 2.*separator"),
        (LONG.replace("1480", ""), "line 2.*not a number"),
        (LONG.replace("1480", "1.48E+03"), "rounded"),
        (LONG.replace("1480", "-3"), "negative"),
        (LONG.replace("ZZX,110", ",110"), "line 3 has no basis"),
        (LONG.replace("ZZX,110,20", "ZZX;110;20"), "line 3"),
        (LONG.replace("ZZX,110", 'ZZX,"110'), "quote"),
        (LONG.replace("count", "weight"), "no column is named count"),
        ("basis,outcome,p\nZ,0,0.4\nZ,1,0.6", "probabilities"),
        ("basis,0,1,shots\nZ,4,5,10", "total"),
        ("a,b\n1,2", "no header"),
        ("basis,outcome,count", "no counts"),
        (b"PK\x03\x04", "workbook"),
        ("", "empty"),
        ('{"Z": {"0": 1}, "Z": {"1": 2}}', "twice"),
        ('{"Z": {"0": 1,}}', "line 1, column"),
        ("[" * 100_000, "deeply"),
        ({"ZZ": {"00": 1}, "ZQ": {"00": 1}}, "ZQ"),
        ({"bit_order": "little", "counts": COUNTS}, "bit_order"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_doubtful_files_are_refused(read, content, message):
    with pytest.raises(ps.SparseError, match=f"Cannot read.*{message}"):
        read(content)


def test_long_outcomes_that_kept_their_digits(read):
    outcomes = ["0" * 19 + "1", "1" * 20]
    assert list(read(wide_register(20, *map(int, outcomes)))[0][1]) == outcomes


def test_limits(read, monkeypatch):
    with pytest.raises(ps.SparseError, match="bits"):
        parse_records([("Z" * 4096, ["0x0"] * 70_000)])
    for module, name in ((tables, "MAX_CELLS"), (count_files, "MAX_FILE_BYTES")):
        monkeypatch.setattr(module, name, 8)
        with pytest.raises(ps.SparseError, match="limit"):
            read(LONG)


@pytest.mark.filterwarnings("ignore:Every row")
def test_damaged_files_are_read_or_refused(read):
    rng, texts = random.Random(0), [SAME[form] for form in SAME if "shots" not in form]
    texts = [t if isinstance(t, str) else json.dumps(t) for t in texts if not isinstance(t, bytes)]
    pieces = [*',;\n"{}[]: 01Z.', "", "null", "[]", "{}", "1e999", "basis", "count"]
    for text in [text for text in texts if len(text) < 1000] * 40:
        start = rng.randrange(len(text))
        try:
            records = read(text[:start] + rng.choice(pieces) + text[start + rng.randrange(9) :])
        except ps.SparseError as error:
            assert len(str(error)) < 1000
        else:
            assert all(len(o.replace(" ", "")) == len(b) for b, counts in records for o in counts)


@pytest.mark.filterwarnings("error::UserWarning")
def test_pandas_tables(read, tmp_path):
    pd = pytest.importorskip("pandas")
    rows = pd.DataFrame(ROWS, columns=["basis", "outcome", "count"])
    upright, shots = pd.DataFrame(COUNTS), rows.loc[rows.index.repeat(rows["count"])].iloc[:, :2]
    numbered = rows.astype({"outcome": int})
    frames = [rows, numbered, rows.astype({"outcome": float, "count": "Int64"}), upright, upright.T]
    frames += [upright.rename(index=int), numbered.pivot(index="basis", columns="outcome")]
    series = [shots.value_counts(), upright.T.stack().dropna(), pd.Series(COUNTS)]
    by_basis = {b: part["outcome"].value_counts() for b, part in shots.groupby("basis")}
    for records in (*frames, shots, upright.T.reset_index(), *series, by_basis):
        assert dict(as_tables(parse_records(records))) == COUNTS
    for frame in frames[:5]:
        for text in (frame.to_csv(), frame.to_json(), frame.to_json(orient="split")):
            assert dict(read(text)) == COUNTS
    rounded = pd.DataFrame({"basis": "Z" * 12, "outcome": [0, 1.01e11], "count": 5})
    with pytest.raises(ps.SparseError, match="row 1.*dtype=str"):
        parse_records(rounded)
