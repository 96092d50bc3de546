"""Input beyond a limit is refused, in a process with little memory and time."""

import gzip
import io
import json
import struct
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from input_helpers import fit, predictions_for, sizes, study

import groupwise_nb as gw
from groupwise_nb.files import sources

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")

CAPPED = """
import json, resource, sys
import numpy as np, pandas as pd
import groupwise_nb as gw

def fit(rows=1000, x=None, copies=0, **options):
    row = np.arange(rows)
    data = pd.DataFrame({"y": row % 7, "a": row % 2, "x": row // 2 % 30, "z": row // 60})
    data = data if x is None else data.assign(x=x(row // 2))
    more = {f"x{copy}": data.x for copy in range(copies)}
    roles = {"outcome": "y", "treatment": "a", "covariates": ["x", *more], "groups": None}
    return gw.fit(data.assign(**more), **roles | options)

held = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (held + 1_500_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for name, call in json.load(sys.stdin).items():
    try:
        eval(call)
        said = "accepted"
    except gw.InputError as error:
        said = str(error)
    print(json.dumps([name, said]), flush=True)
"""


def sparse(path):
    with path.open("wb") as file:
        file.truncate(2_000_000_001)


def zip_of_zeros(path, name, claimed=None):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, bytes(110_000_000 if claimed is None else 100))
        if claimed:
            archive.infolist()[0].file_size = claimed


def far_corner(path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(path)


def parquet_of_one_text(path):
    texts = pa.DictionaryArray.from_arrays(np.zeros(100_000, np.int32), ["x" * 100_000])
    pq.write_table(pa.table({"a": texts}), path, store_schema=False, write_statistics=False)


def stata_claiming_rows(path):
    pd.DataFrame({"a": [1.0]}).to_stata(saved := io.BytesIO(), version=114)
    path.write_bytes(saved.getvalue()[:6] + struct.pack("<i", 2**31 - 1) + saved.getvalue()[10:])


FILES = {
    "large": (sparse, "2,000,000,001 bytes"),
    "gzip": (lambda path: path.write_bytes(gzip.compress(bytes(10**7)) * 1000), "unpack"),
    "gzip twice": (
        lambda path: path.write_bytes(gzip.compress(gzip.compress(bytes(10**7)) * 1000)),
        "unpack",
    ),
    "zip": (lambda path: zip_of_zeros(path, "a.csv"), "unpack"),
    "workbook size": (lambda path: zip_of_zeros(path, "[Content_Types].xml", 2**31), "unpacked"),
    "workbook corner": (far_corner, "row 1,048,576 and column 16,384"),
    "lines": (lambda path: path.write_text("a" + "\n" * 20_000_001), "lines"),
    "columns": (lambda path: path.write_text("a," * 20_001), "columns"),
    "late columns": (lambda path: path.write_text("a,b\n1,2\n" + "a," * 20_001), "columns"),
    "wide header": (lambda path: path.write_text("a," * 19_000 + "\n1" * 20_000), "cells"),
    "parquet rows": (
        lambda path: pq.write_table(pa.table({"a": pa.nulls(20_000_001)}), path),
        "rows",
    ),
    "parquet text": (parquet_of_one_text, "unpacked"),
    "stata rows": (stata_claiming_rows, "rows"),
}
CALLS = {
    "groups": ("fit(x=lambda i: pd.Categorical(i % 201), groups='x')", "the limit is 200"),
    "quantiles": ("gw.quantiles('x', 10**9)", "to 200"),
    "breaks": ("gw.cut('x', range(10**12))", "to 199"),
    "rules": ("gw.rules({i: 'x > 0' for i in range(201)})", "to 200"),
    "crossed groups": ("fit(groups=[gw.quantiles('x', 30), 'z'])", "the limit is 200"),
    "crossed factors": ("fit(groups=list(range(10**6)))", "the limit is 10"),
    "levels": ("fit(10**5, lambda i: [f'n{k}' for k in i % 10_001])", "category is 10,000"),
    "rule length": ("gw.rules({'A': 'x > 0 or ' * 10**6})", "the limit is 5,000"),
    "brackets": ("gw.rules({'A': '(' * 2000 + 'x > 0' + ')' * 2000})", "30 deep"),
    "negations": ("gw.rules({'A': '~' * 4000 + 'x > 0'})", "30 deep"),
    "repeats": ("fit(repeats=10**9)", "to 1,000"),
    "folds": ("fit(folds=10**9)", "to 100"),
    "learners": ("fit(learner=['linear'] * 51)", "to 50"),
    "tables of predictions": ("fit(predictions=[None] * 1001)", "to 1,000"),
    "rows times repeats": ("fit(250_002, repeats=1000)", "limit of 250,000,000"),
    "matrix": (
        "fit(2_000_002, lambda i: pd.Categorical(i % 20), copies=25)",
        "limit of 1,000,000,000",
    ),
}


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("huge")
    calls = {name: call for name, (call, _) in CALLS.items()}
    for name, (write, _) in FILES.items():
        write(folder / name)
        calls[name] = f"gw.read_table({str(folder / name)!r})"
    run = subprocess.run(
        [sys.executable, "-c", CAPPED],
        input=json.dumps(calls),
        capture_output=True,
        text=True,
        timeout=300,
    )
    (folder / "large").unlink()
    assert run.returncode == 0, run.stdout + run.stderr
    return dict(map(json.loads, run.stdout.splitlines()))


@pytest.mark.parametrize("name", FILES)
def test_a_file_over_a_limit_is_refused(refusals, name):
    assert FILES[name][1] in refusals[name] and "limit is" in refusals[name]


@pytest.mark.parametrize("name", CALLS)
def test_a_request_over_a_limit_is_refused(refusals, name):
    assert CALLS[name][1] in refusals[name]


def test_requests_at_the_limits_are_accepted():
    rule = ("(" * 30 + "age >= 20" + ")" * 30).ljust(5000)
    data = study(4000, area=pd.Categorical(np.arange(4000) // 20))
    groups = ["area", gw.rules({"adult": rule})]
    assert len(sizes(fit(data, groups=groups, predictions=predictions_for(data)))) == 200


def test_large_contents_are_measured_first_and_then_read_whole(monkeypatch):
    monkeypatch.setattr(sources, "ALWAYS_UNPACKED", 100)
    packed = gzip.compress(study().to_csv(index=False).encode())
    assert gw.read_table(io.BytesIO(packed))["wage"].tolist() == study()["wage"].tolist()
    monkeypatch.setattr(sources, "MAX_BYTES", len(packed))
    with pytest.raises(gw.InputError, match="bytes when unpacked"):
        gw.read_table(io.BytesIO(packed))
