"""Whatever is in a file, the result is a scenario or an error that says where."""

import random
import re

import pytest

import routefw
from routefw.formats import load_inventory, plan_to_json, save_inventory, scenario_to_json
from tests.formats.samples import FILES, ROOT, everything

DATA_FILES = {name: text for name, text in FILES.items() if name != "topo.py"}
TOKENS = [
    *(
        "",
        "-1",
        "0",
        "nan",
        "1e999",
        "1e308",
        "1e-320",
        "9" * 400,
        "null",
        "true",
        "[]",
        "{}",
        '""',
    ),
    *(
        "[[1]]",
        '{"a": 1}',
        "[",
        "]",
        "(",
        ")",
        '"',
        ",",
        ";",
        "\t",
        "\n",
        "*a",
        "&a",
        "<",
        "²",
        "1,5",
    ),
]


@pytest.mark.parametrize("name", DATA_FILES)
@pytest.mark.parametrize("number", ["-155", "NaN", "Infinity"])
def test_a_bad_number_is_refused_with_file_and_line(save, refusal, name, number):
    text = FILES[name]
    spot = re.search(r"155(000)?\b", text)
    message = refusal(save(name, text[: spot.start()] + number + text[spot.end() :]))
    line = int(re.search(rf"{name}, line (\d+)", message)[1])
    # A record may start a few lines above its number.
    assert 0 <= text.count("\n", 0, spot.start()) + 1 - line <= 4
    assert re.search("negative|not a finite", message)


@pytest.mark.parametrize(
    "name", ["net.txt", "net.xml", "graph.json", "model.csv", "net.mn", "net.yaml"]
)
def test_an_unknown_node_is_refused_with_file_line_and_suggestion(save, refusal, name):
    before, _, after = FILES[name].rpartition("Bern")
    message = refusal(save(name, f"{before}Berm{after}"))
    assert re.search(rf'{name}, line \d+.*unknown node "Berm". Did you mean "Bern"', message)


@pytest.mark.parametrize("name", sorted(DATA_FILES.keys() - {"links.csv"}))
@pytest.mark.parametrize("kept", [0.3, 0.5, 0.8])
def test_a_truncated_file_is_refused_with_file_and_line(save, refusal, name, kept):
    text = FILES[name]
    assert re.search(rf"{name}, line \d+", refusal(save(name, text[: int(len(text) * kept)])))


@pytest.mark.parametrize(
    "declaration",
    ['<!ENTITY x SYSTEM "file://{secret}">', '<!ENTITY a "ha"><!ENTITY x "&a;&a;&a;&a;">'],
)
@pytest.mark.parametrize("name", ["net.graphml", "net.xml"])
def test_xml_entities_are_refused(save, refusal, name, declaration):
    doctype = f"?>\n<!DOCTYPE x [{declaration.format(secret=save('secret', 'hidden'))}]>"
    text = FILES[name].replace("?>", doctype).replace(">Bern<", ">&x;<")
    assert "line 2: a DOCTYPE that declares entities is not allowed" in refusal(save(name, text))


def test_yaml_tags_are_refused_not_run(save, refusal, tmp_path):
    text = f"links: []\nname: !!python/object/apply:os.mkdir [{tmp_path / 'ran'}]\n"
    assert "line 2: the YAML tag" in refusal(save("net.yaml", text))
    assert not (tmp_path / "ran").exists()


def test_yaml_aliases_cannot_multiply(save, refusal):
    levels = [f"k{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]" for n in range(30)]
    assert "aliases expand" in refusal(save("net.yaml", "\n".join(["k0: &a0 [x]", *levels])))
    long_text = f"k: &a {'x' * 100_000}\nname: [{'*a, ' * 2000}]"
    assert "aliases expand" in refusal(save("net.yaml", long_text))
    assert "alias" in refusal(save("net.yaml", "links: &a [*a]"))


@pytest.mark.parametrize(
    ("name", "opening", "level"),
    [
        ("a.yaml", "links: ", "["),
        ("a.json", '{"links": ', "["),
        ("a.gml", "graph [ ", "a [ "),
        ("a.graphml", "<graphml>", "<a>"),
    ],
)
def test_deep_nesting_is_refused(save, refusal, name, opening, level):
    assert re.search("line 1: .*nest(ed|ing)", refusal(save(name, opening + level * 100_000)))


def mutated(text, rng):
    pieces = re.findall(r'"[^"\n]*"|[\w.]+|\s+|.', text)
    for _ in range(rng.choice((1, 1, 2, 4))):
        at = rng.randrange(len(pieces))
        end = at + rng.choice((1, 1, 1, 5))
        pieces[at:end] = rng.choice(
            ([rng.choice(TOKENS)], [rng.choice(TOKENS)], [rng.choice(pieces)], pieces[at:end] * 2)
        )
    data = "".join(pieces).encode()
    if rng.random() < 0.1:
        at = rng.randrange(len(data) + 1)
        data = data[:at] + rng.randbytes(1) + rng.choice((b"", data[at:]))
    return data


def check_mutations(path, text, read, count=200):
    rng, refused = random.Random(path.name), 0
    for _ in range(count):
        path.write_bytes(mutated(text, rng))
        try:
            read(path)
        except routefw.InputError as error:
            assert path.name in str(error)
            refused += 1
    assert refused


def summarise(path, **options):
    return routefw.inspect(path, **options).to_json()


@pytest.mark.parametrize("name", DATA_FILES)
def test_mutated_networks(tmp_path, name):
    check_mutations(tmp_path / name, FILES[name], summarise)


@pytest.mark.filterwarnings("ignore::SyntaxWarning")
def test_mutated_mininet_topologies(tmp_path):
    check_mutations(tmp_path / "topo.py", FILES["topo.py"], summarise)


def test_mutated_scenarios_and_plans(tmp_path):
    scenario = everything()
    check_mutations(tmp_path / "a.yaml", (ROOT / "examples/backbone.yaml").read_text(), summarise)
    check_mutations(tmp_path / "a.json", scenario_to_json(scenario).decode(), summarise)
    plan = plan_to_json(routefw.plan(scenario, "ecmp")).decode()
    check_mutations(tmp_path / "plan.json", plan, routefw.load_plan)


@pytest.mark.parametrize(
    "text",
    [
        "source;target;mbps;service;duplex\nBern;Zürich;1,5;voice;yes\nBern;Genève;1.000;data;no\n",
        ",Zürich,Genève,Bern\nZürich,0,1,2\nGenève,3,0,4\nBern,5,6,0\n",
        "DEMANDS 2\nlabel src dest bw\nd0 0 1 300\nd1 2 0 500\n",
        "time,Bern_Zürich,Zürich->Genève\n2024-03-01 00:00,1,2\n2024-03-01 00:05,3,4.5\n",
        "0 1 2 3 0 4 5 6 0\n0 2 4 6 0 8 10 12 0\n",
    ],
)
def test_mutated_demands(save, tmp_path, text):
    network = save("links.csv", FILES["links.csv"])
    check_mutations(tmp_path / "traffic.txt", text, lambda path: summarise(network, demands=path))


@pytest.mark.parametrize("name", ["inventory.yaml", "inventory.csv"])
def test_mutated_inventories(tmp_path, name):
    scenario, path = everything(), tmp_path / name
    save_inventory(scenario.inventory, scenario.network, path)
    check_mutations(path, path.read_text(), lambda path: load_inventory(path, scenario.network))
