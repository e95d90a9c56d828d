"""Fuzz one reader with atheris: ``python scripts/fuzz.py READER [libFuzzer's flags]``.

Whatever the bytes, the result must be a scenario or an ``InputError``, within ten seconds.
Needs ``pip install atheris``. The seeds are the samples that the tests read. For example:

    python scripts/fuzz.py dot -max_total_time=120

The reader ``pcep`` takes the bytes as what a router sends. They may end its session, but must raise
nothing, and whatever is said in return must be PCEP.
"""

import io
import logging
import sys
import tempfile
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1]))
with atheris.instrument_imports(
    include=["routefw.formats", "routefw.model", "routefw.controller.pcep"]
):
    import routefw
    from routefw.formats.registry import all_formats

    for format in all_formats():
        format.function("read")
    from tests.controller.pcep import fuzzing
    from tests.formats import test_drawings, test_series, test_tool_files, test_workbooks
    from tests.formats.samples import CASES, FILES

SCRATCH = Path(tempfile.mkdtemp(prefix="routefw-fuzz-"))
SHEETS = {"xlsx": "xl/worksheets/sheet3.xml", "ods": "content.xml"}
"""Mutating an archive only breaks its checksums, so the sheet inside it is mutated."""


def cases(*patterns):
    return [file.read_bytes() for pattern in patterns for file in CASES.glob(pattern)]


def workbook(kind):
    if not (path := SCRATCH / f"whole.{kind}").exists():
        getattr(test_workbooks, kind)(path, test_workbooks.SHEETS)
    return zipfile.ZipFile(path)


def seeds(reader):
    """The file's name, whether it holds demands, and its samples."""
    shapes = test_series.SHAPES.values()
    if reader in SHEETS:
        return f"a.{reader}", False, [workbook(reader).read(SHEETS[reader])]
    drawing = 'strict graph g { node [a=1]; "x":p -- {b c} [label=<<b>10G</b>>, pos="1,2"] }'
    routers = "1 @A,+B + bb (1) &1 -> <2> {-9} =r1 r0\n2 @? (1) -> <1> =r2 r0\n"
    return {
        "dot": ("a.dot", False, [test_drawings.YATES, FILES["net.dot"], drawing]),
        "rocketfuel": ("weights.intra", False, [*cases("*.intra"), routers]),
        "containerlab": ("a.clab.yml", False, cases("*.clab.yml")),
        "frr": ("a.json", False, cases("frr_*")),
        "net2plan": ("a.n2p", False, [test_tool_files.DESIGN]),
        "totem": ("a.xml", False, [test_tool_files.DOMAIN]),
        "totem-matrix": ("a.xml", True, cases("totem*")),
        "drawings": ("a", False, cases("*.graphml", "*.gml", "*.json")),
        "links": ("a.txt", False, cases("adjacency.csv", "title*", "pair*", "net.csv")),
        "series": ("a.txt", True, [s for s in shapes if isinstance(s, str)] + cases("matrix*")),
        "npy": ("a.npy", True, [s for s in shapes if isinstance(s, bytes)]),
    }[reader]


def packed(kind, sheet):
    with workbook(kind) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, sheet if name == SHEETS[kind] else old.read(name))
    return buffer.getvalue()


def file_reader(reader):
    name, holds_demands, samples = seeds(reader)
    path, network = SCRATCH / name, routefw.load(CASES / "net.csv", demands="none")

    def read(data):
        path.write_bytes(packed(reader, data) if reader in SHEETS else data)
        with suppress(routefw.InputError):
            scenario = routefw.load(network, demands=path) if holds_demands else routefw.load(path)
            routefw.inspect(scenario).tables()

    return read, samples


def main(reader, *flags):
    read, samples = (fuzzing.hear, fuzzing.SEEDS) if reader == "pcep" else file_reader(reader)
    (corpus := SCRATCH / "corpus").mkdir()
    for number, sample in enumerate(samples):
        (corpus / str(number)).write_bytes(sample.encode() if isinstance(sample, str) else sample)
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    limits = "-timeout=10", f"-artifact_prefix={SCRATCH}/"
    atheris.Setup([sys.argv[0], str(corpus), *limits, *flags], read)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
