import os
import subprocess
import sys

OUTER = """
from streamconn.support import kernel
from streamconn_inner import inner

@kernel
def outer():
    return inner()
"""


def test_a_cached_kernel_is_compiled_afresh_when_a_file_that_it_imports_from_changes(tmp_path):
    (tmp_path / "streamconn_outer.py").write_text(OUTER)
    command = [sys.executable, "-B", "-c", "from streamconn_outer import outer; print(outer())"]
    for value in (1, 2):
        inner = f"from streamconn.support import subkernel\n@subkernel\ndef inner():\n    return {value}\n"
        (tmp_path / "streamconn_inner.py").write_text(inner)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        assert int(subprocess.check_output(command, cwd=tmp_path, env=environment)) == value
    assert len([*tmp_path.rglob("*.nbc")]) == 2
