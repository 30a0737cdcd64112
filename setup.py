"""The packages and the compiled kernel. All other metadata is in setup.cfg."""

from pathlib import Path

from setuptools import Extension, find_packages, setup

KERNEL = Path("rbhpc/online/machine/kernel")

setup(
    packages=[*find_packages(include=["rbhpc", "rbhpc.*"]), "rbhpc.apps", "rbhpc.meshes"],
    ext_modules=[
        Extension(
            "rbhpc.online.machine._kernel",
            sources=sorted(str(path) for path in KERNEL.glob("*.c")),
            depends=sorted(str(path) for path in KERNEL.glob("*.h")),
            # No -march: the instruction set is chosen at run time.
            extra_compile_args=["-O3", "-g0", "-std=gnu11", "-fno-math-errno"],
            libraries=["m"],
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            py_limited_api=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
