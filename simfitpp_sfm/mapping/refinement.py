"""Let COLMAP triangulate and adjust a model whose poses are nearly right, and register the images that it lacks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import pycolmap

# Of the Cauchy loss, in sigmas. It keeps 97% of the efficiency of least squares under Gaussian noise, and is hardly
# moved by the false matches that COLMAP's fixed limit of 4 px lets through.
LOSS_SCALE = 4.0
# So wide that the first step is one of Gauss-Newton. The usual one creeps along the valley of a weak focal length.
TRUST_REGION = 1e8


class Effort(NamedTuple):
    rounds: int  # at most, of triangulating and adjusting
    settled: float  # no further round follows one that found less than this share of new observations
    iterations: int  # at most, in an adjustment
    gain: float  # an adjustment ends with a step that gains less than the cost of so many observations per image


# Iterations on the subset are cheap, so it finds the poses. On all matches a few steps are left.
ON_SUBSET, ON_ALL = Effort(5, 0.02, 50, 0.05), Effort(3, 0.05, 20, 1)


@dataclass(frozen=True)
class Refiner:
    """COLMAP's steps, on the matches that one pipeline has loaded."""

    pipeline: Any
    settings: Any  # the incremental mapper's options
    sigma_px: float
    advance: Callable[[], object]  # after each adjustment

    @contextmanager
    def working_on(self, model: Any) -> Iterator[Any]:
        """Afterwards the model holds only its registered images."""
        mapper = pycolmap.IncrementalMapper(self.pipeline.database_cache)
        mapper.begin_reconstruction(model)
        yield mapper
        mapper.end_reconstruction(False)

    def refine(self, model: Any, effort: Effort) -> None:
        """Under poses or intrinsics that are still off, some matches triangulate only in a later round."""
        filters, triangulation = self.settings.get_mapper(), self.settings.get_triangulation()
        with self.working_on(model) as mapper:
            before = 0
            for _ in range(effort.rounds):
                for image in sorted(model.reg_image_ids()):
                    mapper.triangulate_image(triangulation, image)
                mapper.complete_and_merge_tracks(triangulation)
                if before:
                    mapper.filter_points(filters)
                    if model.compute_num_observations() <= (1 + effort.settled) * before:
                        break
                if not model.num_points3D():
                    break
                mapper.adjust_global_bundle(filters, adjustment_options(model, self.settings, self.sigma_px, effort))
                mapper.filter_points(filters)
                before = model.compute_num_observations()
                self.advance()

    def register_others(self, model: Any) -> bool:
        """By COLMAP's own loop. Returns whether the model has grown."""
        before, cache = model.num_reg_images(), self.pipeline.database_cache
        if not 1 < before < cache.num_images():
            return False
        mapper = pycolmap.IncrementalMapper(cache)
        self.pipeline.reconstruct_sub_model(mapper, self.settings.get_mapper(), model)
        mapper.end_reconstruction(False)
        return bool(model.num_reg_images() > before)


def adjustment_options(model: Any, settings: Any, sigma_px: float, effort: Effort) -> Any:
    options = settings.get_global_bundle_adjustment()
    ceres = getattr(options, "ceres", options)  # pycolmap 4 has further solvers
    ceres.loss_function_type, ceres.loss_function_scale = pycolmap.LossFunctionType.CAUCHY, LOSS_SCALE * sigma_px
    solver = ceres.solver_options
    solver.initial_trust_region_radius, solver.max_num_iterations = TRUST_REGION, effort.iterations
    solver.function_tolerance = effort.gain * model.num_reg_images() / max(model.compute_num_observations(), 1)
    solver.gradient_tolerance = 0
    return options
