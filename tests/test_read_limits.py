"""Small files that describe huge tables are refused, in a process with little memory and time."""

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

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")

CAPPED = """
import json, os, resource, sys
import groupwise_nb as gw

held = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (held + 1_500_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for name in sorted(os.listdir(sys.argv[1])):
    try:
        said = str(gw.read_table(os.path.join(sys.argv[1], name)).shape)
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


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("huge")
    for name, (write, _) in FILES.items():
        write(folder / name)
    run = subprocess.run(
        [sys.executable, "-c", CAPPED, str(folder)], capture_output=True, text=True, timeout=300
    )
    (folder / "large").unlink()
    assert run.returncode == 0, run.stdout + run.stderr
    return dict(map(json.loads, run.stdout.splitlines()))


@pytest.mark.parametrize("name", FILES)
def test_a_file_over_a_limit_is_refused(refusals, name):
    assert FILES[name][1] in refusals[name] and "limit is" in refusals[name]
