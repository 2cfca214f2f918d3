"""A steel bar for the real ccx: 10 x 12 x 100, of two bricks, and held at z = 0."""

import subprocess

E, DENSITY, AREA, LENGTH = 200_000, 8e-9, 120, 100
_CORNERS = [(x, y, z) for z in (0, 50, 100) for x, y in ((0, 0), (10, 0), (10, 12), (0, 12))]
# Node and element numbers are not their positions. With no Poisson effect, a pull is uniform.
BAR = f"""\
*NODE, NSET=NALL
{"\n".join(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in enumerate(_CORNERS, start=11))}
*ELEMENT, TYPE=C3D8, ELSET=EALL
5, 11, 12, 13, 14, 15, 16, 17, 18
7, 15, 16, 17, 18, 19, 20, 21, 22
*NSET, NSET=ROOT, GENERATE
11, 14
*NSET, NSET=END
19, 20, 21, 22
*NSET, NSET=TIP
21
*ELSET, ELSET=UPPER
7
*BOUNDARY
ROOT, 1, 3
*MATERIAL, NAME=STEEL
*ELASTIC
{E}, 0
*DENSITY
{DENSITY}
*CONDUCTIVITY
50
*SPECIFIC HEAT
5e8
*EXPANSION
0
*SOLID SECTION, ELSET=EALL, MATERIAL=STEEL
"""


def pull(stress, requests=""):
    """A static step that gives the bar this stress along z."""
    return f"*STEP\n*STATIC\n*CLOAD, OP=NEW\nEND, 3, {stress * AREA / 4}\n{requests}*END STEP\n"


def solve(folder, deck):
    (folder / "job.inp").write_text(deck)
    log = subprocess.run(["ccx", "-i", "job"], cwd=folder, capture_output=True, text=True).stdout
    assert "Job finished" in log and "*ERROR" not in log, log
    return folder
