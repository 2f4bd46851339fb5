import json
import os
import subprocess
import sys

PROGRAM = """
import json, sys
import numpy as np
from sov_pipeline.models.numerics.arrays import compiled

@compiled
def running_sums(values):
    if not len(values):
        raise ValueError("no values")
    return np.cumsum(values)

@compiled
def total(values):
    return running_sums(values)[-1]

if __name__ == "__main__":
    function = globals()[sys.argv[1]]
    result = np.asarray(function(np.arange(4.0))).tolist()
    try:
        function(np.arange(0.0))
    except ValueError as error:
        print(json.dumps([result, str(error), "numba.cpython.cmathimpl" in sys.modules]))
"""


def test_stored_code_runs_without_the_compiler_and_new_code_can_call_it(tmp_path):
    (file := tmp_path / "program.py").write_text(PROGRAM)

    def run(name):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        result, error, compiler_started = json.loads(
            subprocess.check_output([sys.executable, file, name], env=environment)
        )
        assert error == "no values"
        return result, compiler_started

    assert run("running_sums") == ([0, 1, 3, 6], True)
    assert run("running_sums") == ([0, 1, 3, 6], False)
    assert run("total") == (6, True)
    assert run("total") == (6, False)
