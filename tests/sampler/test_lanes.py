import os
import platform
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import special

from sbart_dist.sampler.numerics import elementary
from sbart_dist.sampler.numerics.lanes import WIDTH, load, store


@numba.njit
def apply_all(x, out):
    for i in range(0, len(x), WIDTH):
        lanes = load(x, i)
        store(out, (0, i), elementary.cos_turns(lanes))
        store(out, (1, i), elementary.rough_sin_turns(lanes))
        store(out, (2, i), elementary.exp(lanes))
        store(out, (3, i), elementary.log(lanes * lanes))
        store(out, (4, i), elementary.logistic(lanes, 1.0))
        store(out, (5, i), elementary.normal_cdf(lanes)[0])


def test_polynomials_agree_with_libm():
    x = np.random.default_rng(0).uniform(-11, 11, 2**16).astype(np.float32)
    out = np.empty((6, len(x)), np.float32)
    apply_all(x, out)
    x = x.astype(float)
    np.testing.assert_allclose(out[0], np.cos(2 * np.pi * x), atol=1.5e-6)
    np.testing.assert_allclose(out[1], np.sin(2 * np.pi * x), atol=0.01)
    np.testing.assert_allclose(out[2], np.exp(x), rtol=2e-6)
    np.testing.assert_allclose(out[3], np.log(x * x), rtol=3e-7, atol=5e-7)
    np.testing.assert_allclose(out[4], special.expit(x), rtol=5e-6)
    np.testing.assert_allclose(out[5], special.ndtr(x), rtol=2e-5)


ASSEMBLY = """
import numba, numpy as np
from sbart_dist.sampler.augmented.tilt.basis import collapse
from sbart_dist.sampler.augmented.state import Points

@numba.njit
def caller(points, out):
    collapse(points, 1.0, 0.5, out)

caller(Points(np.array([0, 16]), *np.ones((4, 16), np.float32)), np.zeros((2, 16), np.float32))
print(caller.inspect_asm(caller.signatures[0]))
"""


@pytest.mark.parametrize("cpu", ["host", "generic"])
def test_the_hottest_loop_is_vector_code(cpu):
    target = {"NUMBA_CPU_NAME": "generic"} if cpu == "generic" else {}
    command = [sys.executable, "-c", ASSEMBLY]
    assembly = subprocess.run(
        command, env=os.environ | target, capture_output=True, text=True, check=True
    ).stdout
    packed = r"(mul|fmadd\d+)ps" if platform.machine() in ("x86_64", "AMD64") else r"fm(ul|la).*\.4s"
    assert len(re.findall(packed, assembly)) >= 8
    assert not re.search(r"\bcosf?\b", assembly)
