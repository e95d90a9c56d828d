"""A file as people save it gives the same result as a clean one, in every format."""

import gzip

import pytest

import routefw
from routefw.formats import parse_duration, parse_fault, parse_rate
from routefw.formats.text import document
from tests.formats.samples import FILES, cables

CABLES = [("Zürich", "Genève", 2500.5), ("Genève", "Bern", 155)]
SAVED_AS = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("name", FILES)
def test_the_way_of_saving_makes_no_difference(save, name):
    clean = routefw.load(save(name, FILES[name]))
    assert cables(clean) == CABLES
    for way, encode in SAVED_AS.items():
        assert routefw.load(save(name, encode(FILES[name]))) == clean, way


@pytest.mark.parametrize("name", sorted(FILES.keys() - {"topo.py", "net.yaml", "net.n2p"}))
def test_a_title_makes_no_difference(save, name):
    titled = "Swiss backbone: links, May 2024\n\n" + FILES[name]
    assert cables(routefw.load(save(name, titled))) == CABLES


@pytest.mark.parametrize("name", ["links.csv", "net.graph", "net.txt", "net.gml", "net.dot"])
def test_capitals_make_no_difference(save, name):
    text = FILES[name].replace("&#252;", "ü").upper()
    assert cables(routefw.load(save(name, text))) == [
        (a.upper(), b.upper(), c) for a, b, c in CABLES
    ]


@pytest.mark.parametrize("name", sorted(FILES.keys() - {"topo.py"}))
@pytest.mark.parametrize("misleading", ["data", "data.gml"])
def test_content_prevails_over_the_extension(save, name, misleading):
    if (name, misleading) != ("links.csv", "data.gml"):
        assert cables(routefw.load(save(misleading, FILES[name]))) == CABLES
    else:
        assert cables(routefw.load(save(misleading, FILES[name]), format="csv")) == CABLES


def test_python_is_never_run_for_its_content_alone(save, refusal, tmp_path):
    marker = tmp_path / "ran"
    refusal(save("topo.txt", f"open({str(marker)!r}, 'w')\n" + FILES["topo.py"]))
    refusal(
        save("net.csv", FILES["links.csv"]), demands=save("d.py", f"open({str(marker)!r}, 'w')")
    )
    assert not marker.exists()


def test_a_guessed_code_page_is_said(save):
    scenario = routefw.load(save("links.csv", FILES["links.csv"].encode("cp1252")))
    assert "read links.csv as Windows-1252 (--charset)" in scenario.assumptions


def test_another_script_in_a_legacy_code_page_needs_its_name(save, refusal):
    path = save("links.csv", "from,to\nМосква,Казань\n".encode("cp1251"))
    assert "line 2" in refusal(path)
    assert "--charset" in refusal(path)
    assert list(routefw.load(path, charset="cp1251").network.index) == ["Москва", "Казань"]
    assert "unknown character set" in refusal(path, charset="klingon")


def test_a_stray_byte_in_utf8_is_not_taken_for_a_code_page(save, refusal):
    assert "line 3" in refusal(save("links.csv", "a,b\nZürich,X\n".encode() + b"Gen\xe8ve,X\n"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\x89PNG\0\0\0\0", "not a text file"),
        (b"PK\x03\x04", "save it as CSV"),
        (gzip.compress(b"a,b", mtime=0), "gunzip"),
        (b"<html></html>", "--from"),
    ],
)
def test_what_is_not_a_network_is_named(save, refusal, content, cause):
    assert cause in refusal(save("input", content))


def test_a_missing_file_gets_a_suggestion(save, refusal):
    path = save("abilene.graph", "")
    assert refusal(path.with_name("abilen.graph")).endswith(
        'no such file. Did you mean "abilene.graph"?'
    )


def test_a_file_over_the_limit_is_refused_unread(save, refusal):
    path = save("huge.csv", "")
    with path.open("r+b") as file:
        file.truncate(document.MAX_BYTES + 1)
    assert "over the limit of 2 GiB" in refusal(path)


@pytest.mark.parametrize(
    ("text", "mbps"),
    [
        ("10G", 1e4),
        ("1.1 Gbps", 1100),
        ("155 Mbit/s", 155),
        ("64kbps", 0.064),
        ("100 MBPS", 100),
        ("1 MB/s", 8),
        ("10GE", 1e4),
        ("9600 bit/s", 0.0096),
        ("1e3", 1000),
        (2.5, 2.5),
    ],
)
def test_rates(text, mbps):
    assert parse_rate(text) == mbps


@pytest.mark.parametrize(
    ("text", "seconds"), [("5min", 300), ("1.5 h", 5400), ("20ms", 0.02), ("7µs", 7e-6), ("3", 3)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "-1", "nan", "inf", "1e999", "1,000", "1_0", "5min", True])
def test_bad_rates_are_refused(text):
    with pytest.raises(routefw.InputError):
        parse_rate(text)


def test_faults():
    assert parse_fault("link:A,B@10min+5min") == routefw.Fault("link", "A,B", 600, 300)
    assert parse_fault("controller@5s") == routefw.Fault("controller", "", 5)
    assert parse_fault("switch:pe@home") == routefw.Fault("switch", "pe@home")
    with pytest.raises(routefw.InputError, match='Did you mean "link"'):
        parse_fault("lnk:A,B")
