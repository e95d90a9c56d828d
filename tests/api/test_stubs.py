import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_generated_stubs_are_current(tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    script = ROOT / "scripts" / "generate-stubs"
    subprocess.run([script, tmp_path], check=True, env={**os.environ, "PATH": path})
    generated = [file for file in tmp_path.rglob("*") if file.is_file()]
    assert len(generated) == 4
    for file in generated:
        checked_in = ROOT / file.relative_to(tmp_path)
        assert checked_in.read_text() == file.read_text(), "run scripts/generate-stubs"
