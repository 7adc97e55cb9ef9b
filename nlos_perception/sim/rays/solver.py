"""The street inside Sionna RT, which decides whether a path exists and what field it carries.

Sionna's own `PathSolver` shoots rays in all directions, and tests every hit against every target.
That is too slow for thousands of scatterers at 20 Hz. So `candidates` proposes the paths, and only
the solver's two later stages run here: its image method and its field calculator.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, length, unit
from nlos_perception.sim.rays.library import libraries
from nlos_perception.sim.rays.scenario import FREQUENCY, WAVELENGTH
from nlos_perception.sim.rays.street import Material

NO_FACE = -1
MAX_BOUNCES = 3  # on the way out, and as many on the way back
_THICKNESS = 0.3  # m. So little comes back from the far side that a face is a half space.
_ROAD_MATERIAL = "concrete"  # ITU-R P.2040's asphalt ends at 40 GHz.


@dataclass(frozen=True, eq=False)
class Paths:
    """One-way paths from a radar. The bounces of each come first, and NO_FACE fills the rest."""

    targets: Integer  # (path,)
    faces: Integer  # (path, bounce)
    vertices: Real  # (path, bounce, 3) m; meaningless where there is no bounce
    # (path,) 1/m: the vertically polarised field, without the phase of the path's length.
    # It is 1 / length in free space.
    fields: Complex


_NO_PATHS = Paths(
    np.zeros(0, int),
    np.zeros((0, MAX_BOUNCES), int),
    np.zeros((0, MAX_BOUNCES, 3)),
    np.zeros(0, complex),
)


class Solver:
    def __init__(self, triangles: Real, materials: Integer, wall_material: str) -> None:
        """``materials`` (face,) rise, so that each Material's faces are one mesh."""
        rt, mi, dr = libraries()
        names = {
            Material.ROAD: _ROAD_MATERIAL,
            Material.WALL: wall_material,
            Material.VEHICLE: "metal",
        }
        objects = {}
        for material in map(Material, np.unique(materials)):
            name = material.name.lower()
            objects[material] = rt.SceneObject(
                mi_mesh=_mesh(name, triangles[materials == material]),
                name=name,
                radio_material=rt.ITURadioMaterial(f"{name}-material", names[material], _THICKNESS),
            )
        self.scene = rt.Scene()
        self.scene.frequency = FREQUENCY
        self.scene.edit(add=list(objects.values()))
        self._parameters = mi.traverse(self.scene.mi_scene)
        self._vehicles = materials == Material.VEHICLE
        self._placed = triangles[self._vehicles]

        # Sionna names a face by its mesh's id and its number in that mesh.
        ids = {material: item.object_id for material, item in objects.items()}
        self._shapes = np.array([ids.get(material, 0) for material in Material])[materials]
        self._primitives = np.arange(len(materials)) - np.searchsorted(materials, materials)
        self._first_faces = {ids[each]: np.searchsorted(materials, each) for each in ids}

        stages = "sionna.rt.path_solvers"
        self._buffer_type = import_module(f"{stages}.paths_buffer").PathsBuffer
        self._image_method = import_module(f"{stages}.image_method").ImageMethod()
        self._field_calculator = import_module(f"{stages}.field_calculator").FieldCalculator()
        antenna = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        self._patterns = antenna.antenna_pattern.patterns
        self._wavelength = dr.opaque(mi.Float, WAVELENGTH)

    def move_vehicles(self, triangles: Real) -> None:
        """Put the vehicles' faces where they are among all the ``triangles``."""
        placed = triangles[self._vehicles]
        if not np.array_equal(placed, self._placed):
            self._placed = placed
            self._parameters["vehicle.vertex_positions"] = _floats(placed.ravel())
            self._parameters.update()

    def first_hits(self, origins: Real, directions: Real) -> tuple[Integer, Real]:
        """The face (ray,) that each ray meets first, or NO_FACE, and the distance (ray,) to it."""
        _, mi, dr = libraries()
        rays = mi.Ray3f(_points(origins), mi.Vector3f(_points(directions)))
        hits = self.scene.mi_scene.ray_intersect_preliminary(rays)
        shapes = dr.reinterpret_array(mi.UInt, hits.shape)
        dr.eval(hits.t, hits.prim_index, shapes)
        distances = np.array(hits.t, float)
        faces = self._faces(np.array(shapes), np.array(hits.prim_index))
        return np.where(np.isfinite(distances), faces, NO_FACE), distances

    def in_sight(self, origins: Real, targets: Real) -> Mask:
        """Whether the straight line from each origin (ray, 3) to its target is free."""
        _, distances = self.first_hits(origins, unit(targets - origins))
        return np.asarray(distances > length(targets - origins))

    def solve(
        self, source: Real, positions: Real, targets: Integer, faces: Integer, triangles: Real
    ) -> Paths:
        """Those candidates that are real paths from ``source`` to ``positions[targets]``.

        A candidate is a row of ``faces`` (candidate, bounce). The path may meet any other face in the
        same plane instead, so several candidates can give one path. It is returned once.
        """
        if not len(targets):
            return _NO_PATHS
        _, mi, dr = libraries()
        sources, ends = _points(source[None]), _points(positions)
        dr.make_opaque(sources, ends)
        buffer = self._image_method(
            scene=self.scene.mi_scene,
            paths=self._candidates(targets, faces, triangles),
            diffraction=False,
            diffraction_lit_region=False,
            src_positions=sources,
            tgt_positions=ends,
        )
        buffer.discard_invalid()
        if not buffer.buffer_size:
            return _NO_PATHS
        buffer = self._field_calculator(
            wavelength=self._wavelength,
            paths=buffer,
            samples_per_src=1,
            diffraction=False,
            src_positions=sources,
            tgt_positions=ends,
            src_orientations=dr.zeros(mi.Point3f, 1),
            tgt_orientations=dr.zeros(mi.Point3f, len(positions)),
            src_antenna_patterns=self._patterns,
            tgt_antenna_patterns=self._patterns,
        )
        return self._paths(buffer)

    def _candidates(self, targets: Integer, faces: Integer, triangles: Real) -> Any:
        rt, mi, dr = libraries()
        buffer = self._buffer_type(len(targets), MAX_BOUNCES, False)
        bounces = faces != NO_FACE
        # Any point of a face will do, since the image method needs only its plane.
        x, y, z = np.moveaxis(triangles[faces, 0], -1, 0)
        columns = [
            (buffer.interaction_types, np.where(bounces, int(rt.InteractionType.SPECULAR), 0)),
            (buffer.shapes, np.where(bounces, self._shapes[faces], rt.INVALID_SHAPE)),
            (buffer.primitives, np.where(bounces, self._primitives[faces], rt.INVALID_PRIMITIVE)),
            (buffer.probs, np.ones(faces.shape)),
            (buffer.vertices_x, x),
            (buffer.vertices_y, y),
            (buffer.vertices_z, z),
        ]
        arrays = [(tensor.array, values) for tensor, values in columns]
        for array, values in [*arrays, (buffer.target_indices, targets)]:
            number_type = np.float32 if dr.is_float_v(array) else np.uint32
            filling = type(array)(np.ascontiguousarray(values, number_type).ravel())
            dr.scatter(array, filling, dr.arange(mi.UInt, values.size))
        dr.eval()
        return buffer

    def _paths(self, buffer: Any) -> Paths:
        dr = libraries().dr
        ((coefficients,),) = buffer.a
        buffer.schedule()
        dr.eval(coefficients)
        bounces = np.array(buffer.interaction_types) != 0
        met = self._faces(np.array(buffer.shapes), np.array(buffer.primitives))
        faces = np.where(bounces, met, NO_FACE)
        targets = np.array(buffer.target_indices, int)
        vertices = np.stack([buffer.vertices_x, buffer.vertices_y, buffer.vertices_z], axis=-1)
        # Sionna's coefficient is wavelength / (4 pi length) in free space.
        channel = np.array(coefficients.real, float) + 1j * np.array(coefficients.imag, float)
        fields = channel * 4 * np.pi / WAVELENGTH
        _, first = np.unique(np.column_stack([targets, faces]), axis=0, return_index=True)
        kept = first[np.isfinite(fields[first])]
        return Paths(targets[kept], faces[kept], vertices[kept].astype(float), fields[kept])

    def _faces(self, shapes: Integer, primitives: Integer) -> Integer:
        faces = np.full(shapes.shape, NO_FACE)
        for shape, first in self._first_faces.items():
            faces = np.where(shapes == shape, first + primitives.astype(int), faces)
        return faces


def _mesh(name: str, triangles: Real) -> Any:
    mi = libraries().mi
    properties = mi.Properties()
    properties["face_normals"] = True
    mesh = mi.Mesh(name, 3 * len(triangles), len(triangles), props=properties)
    parameters = mi.traverse(mesh)
    parameters["vertex_positions"] = _floats(triangles.ravel())
    parameters["faces"] = mi.UInt(np.arange(3 * len(triangles), dtype=np.uint32))
    parameters.update()
    return mesh


def _floats(values: Real) -> Any:
    return libraries().mi.Float(np.ascontiguousarray(values, np.float32))


def _points(points: Real) -> Any:
    return libraries().mi.Point3f(*map(_floats, points.T))
