"""An eighth of a `ball` in a shell of `air`, in millimetres.

The planes x = 0 and y = 0 are `meridians`, z = 0 is the `equator`, and the shell ends at `outer`.
"""

import math

import gmsh
from pydantic import PositiveFloat

RADIUS, OUTER = 10.0, 20.0
# Of the cells at the shell's outside, where the field is nearly uniform, to those in the ball.
GRADING = 2.5


def build(size: PositiveFloat = 3.5) -> None:
    occ = gmsh.model.occ
    ball, whole = (occ.addSphere(0, 0, 0, r, angle1=0, angle3=math.pi / 2) for r in (RADIUS, OUTER))
    occ.fragment([(3, ball)], [(3, whole)])
    occ.synchronize()
    volumes = sorted(gmsh.model.getEntities(3), key=lambda volume: occ.getMass(*volume))
    for name, (_, volume) in zip(("ball", "air"), volumes, strict=True):
        gmsh.model.addPhysicalGroup(3, [volume], name=name)
    groups: dict[str, list[int]] = {}
    for _, face in gmsh.model.getBoundary(volumes, oriented=False):
        is_equator = occ.getCenterOfMass(2, face)[2] < RADIUS / 100
        is_flat = gmsh.model.getType(2, face) == "Plane"
        name = "equator" if is_equator else "meridians" if is_flat else "outer"
        groups.setdefault(name, []).append(face)
    for name, faces in groups.items():
        gmsh.model.addPhysicalGroup(2, faces, name=name)
    for point in gmsh.model.getEntities(0):
        is_far = math.hypot(*gmsh.model.getValue(*point, [])) > (RADIUS + OUTER) / 2
        gmsh.model.mesh.setSize([point], size * (GRADING if is_far else 1))
