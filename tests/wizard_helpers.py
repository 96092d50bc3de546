"""Work a wizard's widgets by their labels, as a user would, but with no browser."""

import atexit
import base64
import html
import re
import sys
import warnings
from contextlib import contextmanager

import ipywidgets as widgets
import numpy as np
import pandas as pd
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
from traitlets.config import Config

import groupwise_nb as gw
from groupwise_nb.views.render.bundle import VEGA_LITE
from groupwise_nb.wizard.results import static

QUICK = {"learner": "linear", "folds": 2, "repeats": 1}
KEYWORDS = {
    "outcome": "score",
    "treatment": "arm",
    "treated": "tutored",
    "covariates": ["age", "income", "sex"],
    "groups": gw.quantiles("age", 3),
    **QUICK,
}
SPEC = gw.Spec(**KEYWORDS)


def tutoring(rows=300):
    """A study in schools of ten, with an arm whose levels do not say who was treated."""
    data = gw.simulate(rows, clustered=True, beta=3, seed=1)
    return pd.DataFrame(
        {
            "score": data["y"].round(3),
            "arm": np.where(data["a"] == 1, "tutored", "usual"),
            "age": (40 + 10 * data["x1"]).round(),
            "income": data["x2"].round(3).mask(data.index % 50 == 0),
            "sex": np.where(data["x4"] == 1, "female", "male"),
            "school": data["cluster"],
        }
    )


@contextmanager
def kernel(folder, monkeypatch):
    """A notebook's kernel, working in a folder, with a table called `study`."""
    monkeypatch.chdir(folder)
    monkeypatch.setenv("JPY_SESSION_NAME", "test.ipynb")
    monkeypatch.setenv("IPYTHONDIR", str(folder / ".ipython"))
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])
    no_history = Config(HistoryManager={"enabled": False})
    shell = InteractiveShell.instance(config=no_history, user_ns={"study": tutoring(), "gw": gw})
    atexit.unregister(shell.atexit_operations)  # a full garbage collection for each shell
    try:
        yield shell
    finally:
        InteractiveShell.clear_instance()
        widgets.Widget.close_all()


@contextmanager
def wizard_in_new_kernel(folder, monkeypatch, code, *, cell="0a1b2c3d", sent=None, **variables):
    """Run a cell that makes the wizard `w`, and give its user. `sent` is the cell's document."""
    monkeypatch.setattr(static, "chart_svg", lambda chart: "<svg/>")  # the browser tests see it
    notebook = variables.pop("notebook", "test.ipynb")
    with kernel(folder, monkeypatch) as shell, capture_output() as captured:
        monkeypatch.setenv("JPY_SESSION_NAME", notebook)
        shell.user_ns.update({"SPEC": SPEC} | variables)
        shell.parent_header = {"metadata": {"groupwise-nb": {"0": sent}}}
        shell.run_cell(code, store_history=True, cell_id=cell).raise_error()
        user = User(shell.user_ns["w"])
        user.shell, user.captured = shell, captured
        yield user


def assert_code_repeats(user, shell, result):
    with warnings.catch_warnings(action="ignore", category=gw.GroupwiseWarning):
        code = user.code()  # with no chart drawn, which would take most of the time
        exec(code.replace("from IPython.display import display", "display = id"), shell.user_ns)
    pd.testing.assert_frame_equal(shell.user_ns["result"].tidy(), result.tidy(), check_exact=True)


def shown(widget):
    if widget.layout.display != "none" and not {"gw-unseen", "gw-if-narrow"} & {
        *widget._dom_classes
    }:
        yield widget
        for child in getattr(widget, "children", ()):
            yield from shown(child)


def words(widget):
    texts = [part.value for part in shown(widget) if isinstance(part, widgets.HTML | widgets.Label)]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", " ".join(texts))).split())


class User:
    def __init__(self, wizard):
        self.wizard, self.state = wizard, wizard._session.state

    def all(self, kind, label=None):
        assert not self.wizard._session.screen.fault
        parts = [part for part in shown(self.wizard._session.widget) if isinstance(part, kind)]
        return [part for part in parts if label is None or part.description == label]

    def control(self, label):
        """The last control of this name: that of the newest card, where there are several."""
        return self.all(widgets.Dropdown | widgets.Text | widgets.Checkbox, label)[-1]

    def press(self, *labels):
        for label in labels:
            switches = self.all(widgets.ToggleButtons)
            if holding := [switch for switch in switches if label in dict(switch.options)]:
                holding[-1].label = label
            else:
                self.all(widgets.Button, label)[-1].click()

    def set(self, label, value):
        control = self.control(label)
        setattr(control, "label" if isinstance(control, widgets.Dropdown) else "value", value)

    def upload(self, name, content):
        (button,) = self.all(widgets.FileUpload)
        about = {"name": name, "type": "", "size": len(content), "last_modified": 0}
        button.set_state({"value": [about | {"content": memoryview(content)}]})

    def run(self):
        self.press("Run analysis")
        self.state.run.thread.join()
        return self.wizard.result

    def document(self):
        """What the extension has put in the cell's metadata."""
        return self.captured.outputs[-1].metadata["groupwise-nb"]["memory"]

    def open_file(self, path):
        self.press("Data", "A file's path")
        self.set("Path", path)

    def sees(self):
        assert not self.wizard._session.screen.fault
        return words(self.wizard._session.widget)

    def beside(self, label):
        """The words in the smallest field that holds a control."""
        control = self.control(label)
        fields = [box for box in self.all(widgets.Box) if "gw-field" in box._dom_classes]
        return words([field for field in fields if control in shown(field)][-1])

    def chart_rows(self):
        (output,) = self.all(widgets.Output)
        chart = output.outputs[0]["data"][VEGA_LITE]
        data = chart["data"]
        return pd.DataFrame(data.get("values") or chart["datasets"][data["name"]])

    def _markup(self, pattern):
        return re.search(pattern, " ".join(part.value for part in self.all(widgets.HTML)), re.S)

    def code(self):
        self.press("Insert code")
        return html.unescape(self._markup('gw-late">.*?<pre[^>]*>(.*?)</pre>')[1])

    def download(self, kind, label):
        (group,) = [box for box in self.all(widgets.Box) if f"gw-{kind}" in box._dom_classes]
        (button,) = [part for part in shown(group) if getattr(part, "description", "") == label]
        button.click()
        name, content = self._markup('download="(.*?)" href="data:[^,]*,(.*?)"').groups()
        return name, base64.b64decode(content)
