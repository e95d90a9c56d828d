"""What is read but is probably not meant, and what is not read at all, is told its remedy."""

import pytest

import routefw
from tests.formats.samples import CASES, arcs, cables, loads, notes


def test_implausible_rates_name_the_unit(save):
    assert "10,000 Tbit/s are implausible" in notes(routefw.load(CASES / "bps.json"))
    assert "--unit bit/s" in notes(routefw.load(CASES / "bps.json"))
    assert "implausible" not in notes(routefw.load(CASES / "bps.json", unit="bit/s"))
    assert "--unit kbit/s" in notes(routefw.load(save("a.csv", "a,b,bw\nA,B,9920000\n")))
    assert "at most" in notes(routefw.load(CASES / "net.csv", unit="bit/s"))


def test_demand_far_from_all_capacity_names_the_flags(save):
    def said(load):
        return notes(routefw.load(CASES / "net.csv", demands=save("d", "A,B,600\n"), load=load))

    assert "1,000 times the capacity of all the links" in said(1000)
    assert "--load" in said(1000)
    assert "under a millionth" in said(1e-7)
    assert "--load" not in said(1)


def test_names_that_differ_only_in_case_or_width(save):
    path = CASES / "case_split.csv"
    assert '"North" and "NORTH" are separate nodes' in notes(routefw.load(path))
    merged = routefw.load(path, merge_names=True)
    assert arcs(merged)[::2] == [("North", "South"), ("South", "East"), ("East", "North")]
    assert "--merge-names" not in notes(merged)
    text = "links: [{source: R1, target: B}, {source: B, target: Ｒ１}]\n"
    wide = save("a.yaml", text + "demands: [{source: Ｒ１, target: B, bandwidth: 1}]")
    assert "--merge-names" in notes(routefw.load(wide))
    assert loads(routefw.load(wide, merge_names=True)) == {("R1", "B"): 1}


def test_one_way_links_that_strand_demands(save):
    chain = save("a.dot", "digraph { a -> b -> c [capacity=5]; x -> y -> z -> x }")
    assert "no path for 3 demands: --two-way" in notes(routefw.load(chain))
    mended = routefw.load(chain, two_way=True)
    assert cables(mended)[:2] == [("a", "b", 5), ("b", "c", 5)]
    assert "--two-way" not in notes(mended)
    assert "--two-way" not in notes(routefw.load(save("b.dot", "digraph { x -> y -> z -> x }")))


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [
        ("a.xml", '<?xml version="1.0"?>\n<gexf version="1.2"></gexf>', "GEXF"),
        ("a.xml", "<project><name>x</name></project>", "XML with the root <project>"),
        ("a.csv", "<!DOCTYPE html>\n<html lang=en>", "a web page"),
        ("a.net", '*Vertices 2\n1 "a"\n', "a Pajek network"),
        ("a.json", '[{"from": "A", "to": "B"}]', "a JSON list"),
        ("a.json", '{"cells": [], "metadata": {}}', "JSON with the keys cells, metadata"),
        ("a.yml", "version: 3\nvolumes: {}\n", "YAML with the keys version, volumes"),
        ("a.txt", "Dear all, the meeting is at noon today.\n", 'text that begins "Dear all'),
    ],
)
def test_a_file_that_no_reader_takes_is_told_what_it_looks_like(save, refusal, name, text, kind):
    message = refusal(save(name, text))
    assert f"this looks like {kind}" in message
    assert "graphml" in message


@pytest.mark.parametrize(
    "text",
    ['// ours\n{"links": []}', '/* ours */ {"links": []}', '{"a": "//",\n"links": [] // x\n}'],
)
def test_json_with_a_comment_is_told_so(save, refusal, text):
    assert "not valid JSON: it has a comment" in refusal(save("a.json", text))


def test_a_services_limit_that_no_link_gives_ground_for(save):
    text = """links: [{source: A, target: B, tags: [satellite]}, {source: B, target: C, length: 9}]
services: [{name: voice, avoid: [satelite], max_delay: 20ms}]"""
    said = notes(routefw.load(save("a.yaml", text)))
    assert 'unknown tag "satelite". Did you mean "satellite"?' in said
    assert "2 links with neither a delay nor a length" in said
