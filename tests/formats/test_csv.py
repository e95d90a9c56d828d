import csv

import pytest

import routefw
from routefw.formats import read_table, write_atomically, write_csv
from tests.formats.samples import CASES, FILES, cables, loads, notes


@pytest.mark.parametrize(
    "text",
    [
        "source,target,capacity\nA,B,2500.5\nB,C,155\n",
        "From;To;Bandwidth\nA;B;2500,5\nB;C;155\n",
        "SRC\tDST\tSpeed (Gbit/s)\nA\tB\t2,5005\nB\tC\t0,155\n",
        "Node A | Node B | capacity_kbps\nA | B | 2500500\nB | C | 155 000\n",
        '"Capacity", "Target", "Source"\n"2,500.5", "B", "A"\n"155", "C", "B"\n',
        "sep=;\nOur links, May;;\n;;\n a ; b ; Mbps ;\nA;B;2.500,5;\n;;\nB;C;155;\nTotal;;2655,5\n",
        "# source target bw\nA   B  2.5005G\n# spare\nB C 155M\n",
        ",source,target,CapacityMbps\n,A,B,2500.5\n,B,C,155\n",
        "A,B,2500.5\nB,C,155\n",
        "a,b,cap\nA,B,2500.5\nB,A,2500.5\nB,C,155\nC,B,155\n",
        "Links: May\nsource,target,capacity\n,,[Gbit/s]\nA,B,2.5005\nB,C,0.155\n",
        "source,target,capacity,unit\nA,B,2.5005,Gbps\nB,C,155,Mbps\n",
        "from,to,speed,remarks\nA,B,2500.5,new, since 2020\nB,C,155,n/a\n,Total,2655.5,\n",
        "Links from east to west\nfrom to speed\nA B 2.5005 Gbps\nB C 155 leased\n",
        "source,target,capacity\n,,-\n---,---,---\nA,B,2500.5\nB,C,１５５\n",
        "a,b,c,\n-,2500.5,0,A\n2500.5,-,155,B\n0,155,-,C\n",
        "Our links\nA,B,2500.5\nB,C,155\n",
        "Capacities (kbit/s)\n;A;B;C\nA;-;2500500;\nB;;-;155000\nC;;;-\n",
        "node,A,B,C,Total\nA,0,2500.5,0,2500.5\nB,2500.5,0,155,2655.5\nC,0,155,0,155\n",
    ],
)
def test_link_lists_as_people_write_them(save, text):
    assert cables(routefw.load(save("links.csv", text))) == [("A", "B", 2500.5), ("B", "C", 155)]


@pytest.mark.parametrize(
    "text",
    [
        "source,target,mbps\nZürich,Bern,30.5\nBern,Genève,4\n",
        "In May\n\nOrigin;Dest;Traffic [kbit/s]\nZÜRICH;bern;30500\nBern;Genève;4000\n",
        "src,dst,demand\nZürich,Bern,30\nBern,Genève,4\nZürich,Bern,0.5\nBern,Bern,9\nBern,Zürich,0\n",
        "Zürich,Bern,30.5\nBern,Genève,4\n",
        ",Zürich,Genève,Bern\nZürich,0,0,30.5\nGenève,0,0,0\nBern,0,4,0\n",
        "Matrix\nfrom\\to;Bern;Zürich;Genève;Total\nBern;-;;4;4\nZürich;30,5;-;;30,5\nGenève;;;-;0\n",
        '"Zürich" "Genève" "Bern"\n"Zürich" 0 0 30.5\n"Genève" 0 0 0\n"Bern" 0 4 0\n',
        "0 0 30.5\n0 0 0\n0 4 0\n",
        "Traffic from row to column\n"
        ",Zürich,Genève,Bern\nZürich,0,N/A,30.5\nGenève,0,0,0\nBern,0,4,0\n",
        "No,Site,Zürich,Genève,Bern,Sum,Remarks\n"
        ",,kbps,kbps,kbps,kbps,\n1,Zürich,0,0,30500,30500,new\n"
        "2,Genève,0,0,0,0,\n3,Bern,0,4000,0,4000,\n,Total,0,4000,30500,34500,\nSource: the NOC\n",
        "Zürich,Genève,Bern,from\n0,0,30.5,Zürich\n0,0,0,Genève\n0,4,0,Bern\n",
        "Zürich,Genève,Bern\n0,0,30.5\n0,0,0\n0,4,0\n",
        "from,to,traffic\nZürich,Bern,30.5\nBern,Zürich,n/a\nBern,Genève,4\n",
    ],
)
def test_demand_lists_and_matrices(save, text):
    scenario = routefw.load(save("links.csv", FILES["links.csv"]), demands=save("d.csv", text))
    assert loads(scenario) == {("Zürich", "Bern"): 30.5, ("Bern", "Genève"): 4}


@pytest.mark.parametrize(
    "text",
    [
        ",1,2,3\n1,0,5,0\n2,0,0,6\n3,7,0,0\n",
        "1,2,5\n2,3,6\n3,1,7\n",
        "0,5,0\n0,0,6\n7,0,0\n",
        "0,1,2,3\n1,0,5,0\n2,0,0,6\n3,7,0,0\n",
    ],
)
def test_numbered_nodes_are_not_taken_for_loads(save, text):
    scenario = routefw.load(save("links.csv", "a,b\n1,2\n2,3\n"), demands=save("d.csv", text))
    assert loads(scenario) == {("1", "2"): 5, ("2", "3"): 6, ("3", "1"): 7}


@pytest.mark.parametrize("text", ["A B\nB C\n", "a,b\nb,c\n", "u,v\nA,B\nB,C\n"])
def test_a_first_link_is_not_taken_for_a_header(save, text):
    assert len(cables(routefw.load(save("links.txt", text)))) == 2


def test_a_title_with_a_colon_is_not_yaml():
    network = routefw.load(CASES / "title_with_colon.txt").network
    assert [(link.capacity_mbps, link.weight) for link in network.links] == [(1000, 5)] * 2


def test_mixed_separators_are_refused_and_names_with_numbers_are_not(save, refusal):
    assert "line 2: mixed separators" in refusal(CASES / "pair_then_columns.txt")
    assert len(routefw.load(save("a.csv", "Hub,R 2\nHub,R 3\n")).network.nodes) == 3


def test_an_adjacency_matrix_says_what_its_numbers_were_taken_as(save):
    scenario = routefw.load(CASES / "adjacency.csv")
    assert cables(scenario) == [("u", "v", 7), ("u", "w", 3), ("v", "w", 2)]
    assert "as capacities (--numbers)" in notes(scenario)
    weighted = routefw.load(CASES / "adjacency.csv", numbers="weight")
    assert list(weighted.network.weights[::2]) == [7, 3, 2]
    bare = routefw.load(save("a.txt", "0 1 0\n1 0 1\n0 1 0\n"), capacity=5)
    assert cables(bare) == [("0", "1", 5), ("1", "2", 5)]


def test_a_matrix_without_names_goes_by_the_nodes_numbers(save):
    network, matrix = save("a.csv", "from,to\n2,0\n0,1\n"), save("m", "0 5 0 0 0 0 7 0 0\n")
    assert loads(routefw.load(network, demands=matrix)) == {("0", "1"): 5, ("2", "0"): 7}


def test_a_matrix_of_nodes_named_like_headings(save):
    matrix = save("d.csv", ",A,B,C\nA,0,1,0\nB,0,0,2\nC,0,0,0\n")
    scenario = routefw.load(save("links.csv", "from,to\nA,B\nB,C\n"), demands=matrix)
    assert loads(scenario) == {("A", "B"): 1, ("B", "C"): 2}


@pytest.mark.parametrize("text", ['a,b,bw\nA,B,"1,000"\n', "a;b;bw\nA;B;1,000\n"])
def test_an_ambiguous_number_names_the_flag_that_settles_it(save, refusal, text):
    path = save("links.csv", text)
    assert 'line 2: bw: "1,000" is ambiguous' in refusal(path)
    assert "--decimal" in refusal(path)
    assert cables(routefw.load(path, decimal="point")) == [("A", "B", 1000)]
    assert cables(routefw.load(path, decimal="comma")) == [("A", "B", 1)]


@pytest.mark.parametrize(("other", "mbps"), [("2,5", 1.25), ("2.5", 1250), ("1,000,000", 1250)])
def test_other_numbers_in_the_file_settle_the_decimal_mark(save, other, mbps):
    scenario = routefw.load(save("links.csv", f"a;b;bw\nA;B;1,250\nB;C;{other}\n"))
    assert cables(scenario)[0] == ("A", "B", mbps)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,bw\nA,B,1\n\nB,C,1,000\n", "line 4: this row has 4 cells and the header has 3"),
        ('a,b,bw\nA,B,1\n"B,C,1\n', "line 3: a quote is never closed"),
        ("a,b,bw\nA,B,1\nB,C", "line 3: the file is cut short"),
        ("a,b,bw\nA,,1\n", 'line 2: "b" is empty'),
        ("a,b,bw\nA,B,fast\n", 'line 2: bw: "fast" is not a rate'),
        ("a,b,bw (furlongs)\nA,B,3\n", '"3 furlongs" is not a rate'),
        ("a,b,bw,BW\nA,B,1,2\n", "line 1: two columns are headed"),
        ("source,other,speed\nA,B,1\n", 'line 1: expected a header with "target"'),
        ("source,target,demand\nA,B,1\n", "--demands"),
        ("a,b\nA," + "x" * 200_000, "line 2: a cell is over the limit"),
    ],
    ids=range(10),
)
def test_bad_link_lists(save, refusal, text, message):
    assert message in refusal(save("links.csv", text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "from,to,mbps\nBern,Zurch,1\n",
            'd.csv, line 2: unknown node "Zurch". Did you mean "Zürich"?',
        ),
        ("from,to\nBern,Zürich\n", 'expected a header with "demand"'),
        ("Bern,Zurch,1\nBern,Genève,2\n", "line 1: unknown node"),
        ("from,to,erlangs\nBern,Zürich,3\n", "define its calls"),
        (",Bern,Zürich\nBern,0,1\n", 'cut short: "Zürich" has no row'),
        (",Bern,Zürich\nBern,0,1,2\n", "line 2: this row has 3 values, not 2"),
        (",Bern,Zürich\nBern,0,-1\n", 'line 2: "-1" is negative'),
    ],
)
def test_bad_demand_tables(save, refusal, text, message):
    assert message in refusal(save("links.csv", FILES["links.csv"]), demands=save("d.csv", text))


def test_an_accent_stored_as_two_characters_is_the_same_node(save):
    scenario = routefw.load(save("links.csv", "a,b\nZ\u00fcrich,X\nZu\u0308rich,Y\n"))
    assert list(scenario.network.index) == ["Zürich", "X", "Y"]


def test_read_table_applies_the_units_in_headings(save):
    path = save("trace.csv", "Calls\nStart [min];Holding_ms;note\n1,5;250;x\n2;;\n")
    rows = read_table(path, {"time": ("start",), "holding": (), "absent": ()}, required=["time"])
    assert [
        (r.line, r.duration("time"), r.duration("holding"), r.rate("absent")) for r in rows
    ] == [
        (3, 90, 0.25, None),
        (4, 120, None, None),
    ]


def test_exported_text_is_never_a_formula_and_reads_back(tmp_path):
    names = ["=A1", "+1", "-x", "@SUM(A1)", "'=quoted", "plain", "O'Hare"]
    write_csv(tmp_path / "out.csv", ({"name": name, "value": -1.5} for name in names))
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert not any(row["name"][0] in "=+-@" for row in rows)
    assert {row["value"] for row in rows} == {"-1.5"}
    assert [row.text("name") for row in read_table(tmp_path / "out.csv", {"name": ()})] == names


def test_a_key_that_only_a_late_record_has_gets_its_column(tmp_path):
    write_csv(tmp_path / "out.csv", [*({"n": n} for n in range(20_001)), {"own": "x", "n": -1}])
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert (lines[:2], lines[-2:], len(lines)) == (["n,own", "0,"], ["20000,", "-1,x"], 20_003)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(save, tmp_path):
    def failing_rows():
        yield from ({"n": n} for n in range(50_000))
        raise KeyboardInterrupt

    path = save("out.csv", "old")
    with pytest.raises(KeyboardInterrupt):
        write_csv(path, failing_rows())
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_writing_keeps_a_files_mode_and_follows_a_link(save, tmp_path):
    path, link = save("real", "old"), tmp_path / "link"
    path.chmod(0o600)
    link.symlink_to(path)
    write_atomically(link, "new")
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == (
        "new",
        0o600,
        True,
    )


def test_a_priority_that_comes_only_from_the_order_of_rows_is_noted(tmp_path):
    links = "links: [{source: A, target: B, capacity: 10}]\n"
    (tmp_path / "open.yaml").write_text(links)
    (tmp_path / "ranked.yaml").write_text(links + "services: [{name: gold}, {name: bronze}]")
    demands = tmp_path / "demands.csv"
    demands.write_text("source,target,demand,class\nA,B,1,bronze\nA,B,2,gold\n")
    open_, ranked = (
        routefw.load(tmp_path / f, demands=demands) for f in ("open.yaml", "ranked.yaml")
    )
    assert "priority from the order of the rows: bronze, gold" in " ".join(open_.assumptions)
    assert "priority" not in " ".join(ranked.assumptions)
