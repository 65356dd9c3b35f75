"""A re-run is the same function, and any change that can alter a result is another."""

import importlib
import sys

import pytest

import qvoter as qv
from qvoter.studies.sweep.fingerprint import differences, fingerprint

SCRIPT = """
import dataclasses, enum, functools, threading
import attrs, networkx as nx, numpy as np, scipy.sparse
import qvoter as qv

SIZE = 100
SETTINGS = {"time": 50, "names": {"a", "b"}}
TABLE = np.linspace(0, 1, 2000)
GRAPH = nx.path_graph(4)
MATRIX = scipy.sparse.eye_array(3).tocsr()
MODEL = qv.two_q_vz(zealots=40)
LOCK = threading.Lock()
CACHE, LOG, CALLS = {}, [], 0

class Lazy(qv.Dynamics):
    RATE = 0.5
    def __init__(self, power):
        self.power = power
    def flip_probability(self, group, opinion, share):
        return self.RATE * share**self.power
    @functools.cached_property
    def double(self):
        return 2 * self.power
    @staticmethod
    def offset():
        return 11

@dataclasses.dataclass
class Plain:
    width: int = 12

@attrs.frozen
class Frozen:
    height: int = 13

class Side(enum.Enum):
    UP = 14

RULE = Lazy(3)

@functools.cache
def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)

def scaled(factor):
    return lambda x: factor * x

triple = scaled(3.5)

def inner(a, rng, shift, floor=7, *, roof=8):
    "What it does."
    global CALLS
    CALLS += 1
    with LOCK:
        LOG.append(a)
        CACHE[a, 0] = [factorial(k) for k in range(4)]
    total = np.sin(a) + SIZE + SETTINGS["time"] + TABLE.sum() + len(GRAPH.edges) + MATRIX.sum()
    total += MODEL.N + RULE.double + Plain().width + Frozen().height + Side.UP.value
    return {"y": triple(total) - 0.25 if a in {"x", "y", "z"} else shift}

function = functools.partial(inner, shift=9)
"""


def defined(source, file="<cell 1>"):
    """The function of a script or a notebook's cell."""
    scope = {"__name__": "__main__"}
    exec(compile(source, file, "exec"), scope)
    return scope["function"]


@pytest.fixture(scope="module")
def original():
    return fingerprint(defined(SCRIPT))


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("- 0.25", "- 0.26", "code of inner"),
        ("- 0.25", "+ 0.25", "code of inner"),
        ("np.sin", "np.cos", "code of inner"),
        ("range(4)]", "range(4) if k]", "code of inner"),
        ("floor=7", "floor=6", "defaults of inner"),
        ("roof=8", "roof=6", "defaults of inner"),
        ("shift=9", "shift=6", "its arguments"),
        ("SIZE = 100", "SIZE = 101", "value of SIZE"),
        ('"time": 50', '"time": 51', "value of SETTINGS"),
        ("(0, 1, 2000)", "(0, 2, 2000)", "value of TABLE"),
        ("path_graph", "cycle_graph", "value of GRAPH"),
        ("eye_array(3)", "eye_array(3, k=1)", "value of MATRIX"),
        ("zealots=40", "zealots=41", "value of MODEL"),
        ("n < 2", "n < 3", "code of factorial"),
        ("scaled(3.5)", "scaled(4.5)", "value of factor"),
        ("factor * x", "factor / x", "code of <lambda>"),
        ("Lazy(3)", "Lazy(4)", "value of RULE"),
        ("RATE = 0.5", "RATE = 0.4", "class Lazy"),
        ("share**self", "share*self", "code of Lazy.flip_probability"),
        ("= power", "= -power", "code of Lazy.__init__"),
        ("2 * self", "3 * self", "code of Lazy.double"),
        ("return 11", "return 10", "code of Lazy.offset"),
        ("int = 12", "int = 10", "class Plain"),
        ("int = 13", "int = 10", "class Frozen"),
        ("UP = 14", "UP = 10", "class Side"),
    ],
)
def test_a_change_is_named(original, old, new, named):
    assert SCRIPT.count(old) == 1
    assert named in differences(original, fingerprint(defined(SCRIPT.replace(old, new))))[0]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("What it does.", "What it is for."),
        ("    global CALLS", "\n    # A comment.\n    global CALLS"),
        ("np.sin(a) + SIZE", "np.sin(\n        a\n    ) + SIZE"),
        ("SIZE = 100", "UNUSED = 1\nSIZE = 100.0"),
        ("import qvoter as qv", "import qvoter as qv\nimport os as GRAPH"),
    ],
)
def test_layout_and_the_cell_do_not_matter(original, old, new):
    assert differences(original, fingerprint(defined(SCRIPT.replace(old, new), "<cell 9>"))) == []


def test_running_the_function_does_not_change_it(original):
    function = defined(SCRIPT)
    function(a=1, rng=None)
    assert differences(original, fingerprint(function)) == []
    assert differences(fingerprint(function), original) == []


def test_settings_that_the_function_writes_to_still_count():
    source = "P = {'N': 10}\ndef function(z, rng):\n    P['z'] = z\n    return P"
    old, new = (fingerprint(defined(text)) for text in (source, source.replace("10", "20")))
    assert differences(old, new) == ["the value of P"]


@pytest.mark.parametrize(
    "source",
    [
        "import lab.tools\nfunction = lambda: lab.tools.f()",
        "from lab.tools import f\nfunction = lambda: f()",
        "def function():\n    from lab import tools\n    return tools.f()",
    ],
)
def test_helpers_in_the_users_own_modules_count(tmp_path, monkeypatch, source):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "__init__.py").touch()
    prints = []
    for value in (1, 1, 2):
        (tmp_path / "lab" / "tools.py").write_text(f"K = {value}\ndef f():\n    return K")
        importlib.invalidate_caches()
        prints.append(fingerprint(defined(source)))
        del sys.modules["lab"], sys.modules["lab.tools"]
    assert [differences(prints[0], other) for other in prints[1:]] == [[], ["the value of K"]]


def test_a_module_that_was_edited_but_not_reloaded_is_refused(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    source = "def f(rng):\n    return {'y': 1}\n"
    (tmp_path / "stale.py").write_text(source)
    function = importlib.import_module("stale").f
    del sys.modules["stale"]
    before = fingerprint(function)
    (tmp_path / "stale.py").write_text("# Only a comment.\n" + source)
    assert differences(before, fingerprint(function)) == []
    (tmp_path / "stale.py").write_text(source.replace("1", "10"))
    with pytest.raises(qv.InputError, match="f has been edited in .*stale.py.*reload"):
        fingerprint(function)


def test_another_python_compares_the_source(tmp_path):
    def printed(text):
        (path := tmp_path / f"script{len(text)}.py").write_text(text)
        return fingerprint(defined(text, str(path)))

    source = "def function(a, rng):\n    return {'y': a + 1}\n"
    old = printed(source) | {"python": "cpython-399"}
    old["code"]["function"][0]["compiled"] = "other instructions"
    assert differences(old, printed("# New.\n" + source)) == []
    assert differences(old, printed(source.replace("1", "10"))) == ["the code of function"]
    assert "no source" in differences(old, fingerprint(defined(source)))[0]
