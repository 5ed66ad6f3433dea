"""The numbers that steer the affine search and the deformation."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RegistrationSettings:
    # A turn or a stretch is measured by how far it moves a point this far from the centre. A shorter lever makes
    # those steps coarser than the shifts.
    lever_mm: float = 70.0

    # The search scales a head by at most this factor along any axis. A wider limit admits smaller heads, and lets
    # the whole atlas shrink into a scan that shows only a block of the brain.
    most_stretch: float = 1.45

    # How many moves of one size the search makes. More reach further, and take longer.
    most_moves: int = 40

    # The brain's middle is looked for on a lattice of this step, where a cube of this width is filled to this share
    # of the fullest. A denser or wider lattice misses fewer heads, and takes longer.
    place_step_mm: float = 12
    head_width_mm: float = 80
    least_filling: float = 0.55

    # How many points score a place, climb from the best places of each turn, and refine the result. More give a
    # steadier score, and take longer.
    points_for_places: int = 1500
    points_for_poses: int = 3000
    points_for_affine: int = 8000

    # More starts find more odd poses, and take longer.
    places_for_each_turn: int = 3

    # How many points align two scans of one head, at the end and at the start. More are more exact, and take longer.
    points_between_scans: int = 120_000
    first_points_between_scans: int = 6000

    # This probability is added at every point. A higher floor makes the warp heed lesions and artefacts less, and
    # anatomy that lies far off less too.
    probability_floor: float = 0.03

    # In grey levels, where brain is about 100. A smaller difference between two images counts by its square, and a
    # larger one by its size. A lower value resists outliers, and follows noise.
    soft_difference: float = 10.0

    # How many past steps estimate the curvature. This is the usual number (Liu and Nocedal 1989).
    remembered_steps: int = 5

    # The first step of a descent, as a share of the largest that is allowed, and the factor that shortens a step that
    # failed. Bolder steps fail more often.
    first_step: float = 0.3
    backing_off: float = 0.3

    # A cell that is squeezed to less than this share of its volume counts as folded, and is relaxed. A higher limit
    # keeps the atlas from fitting very large ventricles.
    least_jacobian: float = 0.02


REGISTRATION = RegistrationSettings()
