"""The CPU time of reading a field's peak from each format, at one size and at ten times that.

python benchmarks/reading.py [--nodes 20000]
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import meshio
import numpy as np
from harness.adapters.readers.calculix_dat import open_dat
from harness.adapters.readers.mesh_fields import FieldExtractor, FieldLocator
from markdown_table import header, row
from scipy.io import netcdf_file

PEAK = FieldLocator(component="mises", reduce="max", time="all")


class Bar:
    """A row of bricks with a random stress at each node, of which the greatest von Mises value is known."""

    def __init__(self, cells):
        section = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], dtype=float)
        self.points = np.column_stack([np.tile(section, (cells + 1, 1)), np.repeat(range(cells + 1), 4)])
        self.cells = 4 * np.arange(cells)[:, None] + np.arange(8)
        self.stress = np.random.default_rng(1).uniform(-1, 1, (len(self.points), 6))
        self.stress[len(self.points) // 2] = [100, 0, 0, 0, 0, 0]


def by_meshio(bar, path, **settings):
    tensors = bar.stress[:, [0, 3, 5, 3, 1, 4, 5, 4, 2]]
    meshio.Mesh(bar.points, [("hexahedron", bar.cells)], {"S": tensors}).write(path, **settings)


def exodus(bar, path):
    names = [f"S_{axes}".ljust(8, "\0") for axes in ("xx", "yy", "zz", "xy", "yz", "xz")]
    variables = {"coord": bar.points.T, "connect1": bar.cells.astype("i4") + 1, "time_whole": np.ones(1)}
    variables |= {"name_nod_var": np.array([list(name) for name in names], "S1")}
    variables |= {"vals_nod_var": bar.stress.T[None]}
    with netcdf_file(path, "w") as file:
        for name, values in variables.items():
            for length in {*values.shape} - {*file.dimensions.values()}:
                file.createDimension(f"n{length}", length)
            file.createVariable(name, values.dtype, [f"n{length}" for length in values.shape])[:] = values
        file.variables["connect1"].elem_type = "HEX8"


def frd(bar, path):
    def table(values):
        return (
            "".join(f" -1{n:10}{''.join(f'{x:12.5E}' for x in r)}\n" for n, r in enumerate(values, 1))
            + " -3\n"
        )

    cells = (
        f" -1{n:10}    1    0    1\n -2{''.join(f'{k + 1:10}' for k in c)}\n"
        for n, c in enumerate(bar.cells, 1)
    )
    path.write_text(
        f"    2C{len(bar.points):30}{1:38}\n{table(bar.points)}"
        f"    3C{len(bar.cells):30}{1:38}\n{''.join(cells)} -3\n"
        f"    1PSTEP{1:26}{1:12}{1:12}\n  100CL  101{1:12.9f}{len(bar.points):12}{0:22}{1:5}{1:12}\n"
        " -4  STRESS      6    1\n"
        + "".join(f" -5  S{axes}         1    4\n" for axes in ("XX", "YY", "ZZ", "XY", "YZ", "ZX"))
        + f"{table(bar.stress)} 9999\n"
    )


def dat(bar, path, rows_a_time=None):
    increments = np.array_split(bar.stress, len(bar.stress) // (rows_a_time or len(bar.stress)))
    with path.open("w") as file:
        for time_, stress in enumerate(increments, 1):
            file.write(
                f"\n stresses (elem, integ.pnt.,sxx,syy,szz,sxy,sxz,syz) for set E and time {time_:14.7E}\n\n"
            )
            file.writelines(
                f"{n:10}   1{''.join(f'{x:14.6E}' for x in r)}\n" for n, r in enumerate(stress, 1)
            )
    path.with_suffix(".sta").write_text("".join(f"1 {k} 1 1 {k}.0\n" for k in range(1, len(increments) + 1)))
    path.with_suffix(".inp").write_text("*STEP\n*DYNAMIC\n*END STEP\n")


FORMATS = {
    "`.frd`, text": ("a.frd", frd),
    "`.dat`, one time": ("a.dat", dat),
    "`.dat`, 40 rows a time": ("a.dat", partial(dat, rows_a_time=40)),
    "`.vtu`, compressed": ("a.vtu", by_meshio),
    "`.vtk`, binary": ("a.vtk", by_meshio),
    "`.xdmf`": ("a.xdmf", by_meshio),
    "Exodus": ("a.exo", exodus),
}


def seconds_to_read(path):
    extractor = FieldExtractor(PEAK, "S", **({"open": open_dat} if path.suffix == ".dat" else {}))
    times = []
    for _ in range(3):
        started = time.process_time()
        peak = extractor.one(path).numbers[0].value
        times.append(time.process_time() - started)
    assert abs(peak - 100) < 1e-9, peak
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=20_000)
    nodes = parser.parse_args().nodes
    bars = Bar(nodes // 4 - 1), Bar(10 * nodes // 4 - 1)
    header("format", *(f"{len(bar.points):,} nodes, s" for bar in bars), "ratio")
    for label, (name, write) in FORMATS.items():
        seconds = []
        for bar in bars:
            with tempfile.TemporaryDirectory() as folder:
                write(bar, Path(folder, name))
                seconds.append(seconds_to_read(Path(folder, name)))
        row(label, *(f"{s:.3f}" for s in seconds), f"{seconds[1] / seconds[0]:.1f}")


if __name__ == "__main__":
    main()
