"""A picture that cannot be drawn costs the picture, and nothing else."""

import errno
import io
import json
import os
import select
import struct
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import altair as alt
import pytest

from groupwise_nb.core.notes import GroupwiseWarning
from groupwise_nb.views.render import pictures
from groupwise_nb.views.render.bundle import (
    VEGA_LITE,
    chart_bundle,
    chart_svg,
    offline,
)
from groupwise_nb.views.render.printing import PrintedChart

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and ulimit -v")


def dot(title="Effect"):
    point = alt.Chart({"values": [{"x": 1}]}).mark_point().encode(alt.X("x:Q", title=title))
    return offline(alt.layer(point))


def run(script, folder):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def engine(tmp_path, monkeypatch):
    """Put a function body in the place of vl-convert's."""
    connection = pictures._Connection()
    monkeypatch.setattr(pictures, "_CONNECTION", connection)
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda body: (tmp_path / "vl_convert.py").write_text(
        f"import os, time\ndef vegalite_to_svg(vl_spec, **_):\n    {body}\n"
    )
    connection.close()


def test_an_abort_leaves_the_live_chart_and_the_next_picture(engine):
    engine("return os.abort() if 'fatal' in str(vl_spec) else print('noise') or '<svg/>'")
    bundle = chart_bundle(dot("fatal"))
    assert set(bundle) == {VEGA_LITE, "text/plain"} and "could not be drawn" in bundle["text/plain"]
    assert chart_svg(dot()) == "<svg/>"


def test_a_hang_is_waited_out_once(engine, monkeypatch):
    engine("time.sleep(600)")
    started, start = [], pictures._start
    monkeypatch.setattr(pictures, "PATIENCE", 1.0)
    monkeypatch.setattr(pictures, "_start", lambda wait: started.append(start(wait)) or started[-1])
    charts = [dot(), dot()]
    for chart in charts:
        with pytest.raises(pictures.DrawingError, match="no answer"):
            chart_svg(chart)
    assert len(started) == 1 and started[0].returncode is not None


def test_threads_get_their_own_pictures():
    with ThreadPoolExecutor(4) as pool:
        drawn = list(pool.map(chart_svg, [dot(f"title {n}") for n in range(8)]))
    assert all(f">title {n}<" in svg for n, svg in enumerate(drawn))


def test_saving_gives_the_forms_and_sizes_asked_for(tmp_path):
    def width(png):
        return struct.unpack(">I", png[16:20])[0]

    chart, text = dot(), io.StringIO()
    chart.save(tmp_path / "a.png", scale_factor=2, ppi=144)
    chart.save(str(tmp_path / "a.pdf"))
    chart.save(text, "svg")
    chart.save(tmp_path / "a.html", inline=True)
    chart.save(plain := io.BytesIO(), "png")
    assert width((tmp_path / "a.png").read_bytes()) == 4 * width(plain.getvalue())
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF") and ">Effect<" in text.getvalue()
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert len(page) > 500_000 and "<script src" not in page and 'src="http' not in page


@linux
def test_forks_draw_and_no_process_outlives_a_killed_parent(tmp_path):
    script = """
        import os
        from groupwise_nb.views.render import pictures

        def draw():
            picture = pictures.convert("vegalite_to_svg", vl_spec={"mark": "point"})
            print(pictures._CONNECTION.process.pid, flush=True)
            return picture

        first = draw()
        if os.fork() == 0:
            os._exit(draw() != first)
        assert os.wait()[1] == 0 and draw() == first
        os._exit(0)
    """
    before, forked, after = map(int, run(script, tmp_path).split())
    assert before == after != forked
    for process in (before, forked):
        with suppress(ProcessLookupError), open(os.pidfd_open(process)) as handle:
            assert select.select([handle], [], [], 30)[0], "it is still running"


@linux
def test_under_a_memory_limit_only_the_pictures_are_lost(tmp_path):
    script = """
        import json, resource
        resource.setrlimit(resource.RLIMIT_AS, (8 * 2**30, 8 * 2**30))
        from IPython import InteractiveShell
        from IPython.utils.capture import capture_output
        import groupwise_nb as gw
        from groupwise_nb.cli import main

        data = gw.simulate(400)
        result = gw.fit(data, outcome="y", treatment="a", covariates=[], groups="group")
        InteractiveShell.instance()
        with capture_output() as shown:
            display(result, result.plot())
            data.to_csv("data.csv")
            options = "--outcome y --treatment a --covariates --report report.html"
            assert not main(["fit", "data.csv", *options.split()])
        try:
            result.plot().save("chart.png")
        except ValueError as error:
            print(json.dumps([shown.stderr, str(error), *(one.data for one in shown.outputs)]))
    """
    said, error, live, table, chart = json.loads(run(script, tmp_path))
    assert said.count("ulimit -v") == 1 and "ulimit -v" in error
    assert VEGA_LITE in live and VEGA_LITE in chart
    for page in (table["text/html"], (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "<table" in page and "ulimit -v" in page
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "report.html"]


@pytest.mark.parametrize("form", ["html", "json", "svg", "png", "pdf", "vega"])
def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch, form):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / f"figure.{form}").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    for chart in (dot(), PrintedChart(layer=dot().layer, data=dot().data)):
        with pytest.raises(OSError, match=rf"figure\.{form}.*old file is whole"):
            chart.save(path)
    assert path.read_text() == "earlier" and os.listdir(tmp_path) == [path.name]


def test_a_label_cannot_end_the_script_of_a_page(tmp_path):
    label = "</script><!--<script><b>é"
    chart = dot(label) | dot()
    chart.save(tmp_path / "a.html", json_kwds={"indent": 1})
    for page in ((tmp_path / "a.html").read_text(encoding="utf-8"), chart.to_html()):
        spec = json.JSONDecoder().raw_decode(page, page.index("var spec = ") + 11)[0]
        assert spec["hconcat"][0]["layer"][0]["encoding"]["x"]["title"] == label
        assert "<b>" not in page and "<!--" not in page


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["png", "pdf"])
def test_letters_with_no_font_get_a_warning(tmp_path, form):
    chart = dot("Zone \u0379\u0380")  # codes of no letter, so that no machine has a font for them
    for one in (chart, PrintedChart(layer=chart.layer, data=chart.data)):
        with pytest.warns(GroupwiseWarning, match="empty boxes in '\u0379\u0380'"):
            one.save(tmp_path / f"a.{form}")
    chart.save(tmp_path / "a.svg")
    dot("Zürich ≥ 5 † Москва").save(tmp_path / f"a.{form}")
