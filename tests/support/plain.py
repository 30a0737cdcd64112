"""Firedrake as its own manual uses it: the judge of what rbhpc answers. Nothing here asks rbhpc to solve."""

import firedrake
import numpy as np

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
# Convergence tests depend on scales. A fixed number of steps, far more than are needed, does not.
FIXED_STEPS = DIRECT | {"snes_convergence_test": "skip", "snes_linesearch_type": "basic"}


class Plain:
    """A copy of a mesh, which may be moved, with measures that take the names of its groups."""

    def __init__(self, domain):
        self.groups, self.unmoved = domain.groups, domain.mesh.coordinates.dat.data_ro.copy()
        self.mesh = firedrake.Mesh(domain.mesh.coordinates.copy(deepcopy=True))
        self.x, self.n = firedrake.SpatialCoordinate(self.mesh), firedrake.FacetNormal(self.mesh)
        self.degree = 2

    def move(self, position):
        """`position` takes the arrays of the unmoved coordinates."""
        self.mesh.coordinates.dat.data[:] = np.column_stack(position(*self.unmoved.T))
        return self

    def dx(self, *names, **options):
        return self._measure("cell", self.groups.region_tags(*names), options)

    def ds(self, *names, **options):
        return self._measure("exterior_facet", self.groups.surface_tags(*names), options)

    def field(self, degree=1):
        self.degree, space = (
            2 * degree,
            firedrake.FunctionSpace(self.mesh, "CG", degree, variant="equispaced"),
        )
        return firedrake.Function(space), firedrake.TestFunction(space)

    def held(self, u, value, *names):
        return firedrake.DirichletBC(u.function_space(), value, self.groups.surface_tags(*names))

    def _measure(self, kind, tags, options):
        measure = firedrake.Measure(kind, domain=self.mesh, subdomain_id=tags or "everywhere")
        return measure(**{"degree": self.degree} | options)


def solver(residual, u, conditions=(), steps=3):
    """A function that takes so many Newton steps from `u`."""
    problem = firedrake.NonlinearVariationalProblem(residual, u, conditions)
    options = FIXED_STEPS | {"snes_max_it": steps}
    return firedrake.NonlinearVariationalSolver(problem, solver_parameters=options).solve


def integral(form):
    return float(firedrake.assemble(form))


def share_covered(answer, exact):
    return float(np.mean(np.abs(answer.value - np.asarray(exact)) <= answer.error))
