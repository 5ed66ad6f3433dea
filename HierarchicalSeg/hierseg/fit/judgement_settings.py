"""The limits by which a run judges its own fit. A stricter one warns of more faults, and of more good results too.

The confidence's fitted weights are in `confidence.py`. They must be fitted again if a check's own numbers change.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class JudgementSettings:
    # A run with less confidence is warned of. At 0.5, over 5% of the benchmark's good results would be.
    doubtful: float = 0.4

    # The most that one check can lower the log odds of a bad result, so that it cannot hide another's finding.
    better_than_usual: float = -2.0

    # An edge's rise is taken over the first distance, and its ghosts are looked for up to the second. Looking further
    # takes longer.
    edge_mm: float = 2
    furthest_ghost_mm: float = 10

    # Labels can lie right on a scan whose header is wrong, and then every volume is wrong. Real heads stay within
    # this ratio of their longest axis to their shortest, and these volumes, relative to the atlas's. Any other has
    # its confidence multiplied by the factor.
    most_stretch: float = 1.28
    sizes: tuple[float, ...] = (0.55, 1.65)
    wrong_proportions_factor: float = 0.05

    # A scan whose intensities agree with the atlas less than this, overall or within the structures, is refused.
    hopeless_nats: float = 0.02
    hopeless_structure_nats: float = 0.06

    # The atlas can be bent to agree with almost any block or thin slab, so their confidence says little. But where it
    # is misplaced, its structures mostly agree with the intensities by less than `placed_nats`. A scan with less than
    # `slab_shown` of the brain is then warned of, and one with less than `scrap_shown` is refused. Such a scrap is
    # also refused if any one check would make its fit doubtful, and it is warned of in any case.
    placed_nats: float = 0.18
    slab_shown: float = 0.35
    scrap_shown: float = 0.15

    # A scan is stripped if this share of the skull and scalp is empty. It then gets no intracranial volume.
    most_empty_skull: float = 0.4

    # Nor does one that shows less than this share of the brain.
    whole_shown: float = 0.98

    # A check is skipped where it has fewer samples, and a smaller structure's size is not judged. Both would be
    # mostly noise.
    fewest_samples: int = 20
    smallest_mm3: float = 1000

    # A structure's agreement is taken where its prior is above this.
    around_a_structure: float = 0.05

    # Grey and white matter always overlap more in T2, PD and FLAIR than in T1, so this much ambiguity is forgiven
    # there.
    other_contrasts_nats: float = 0.1

    # Fluid and cortex count as alike if they differ by less than this share of the cortex's brightness. They differ by
    # up to 0.2 in proton-density scans, and by over 0.35 in T1, T2 and FLAIR scans.
    least_fluid_contrast: float = 0.25

    # Nobody lies turned further than this in a scanner, so the header must be wrong.
    most_turn_degrees: float = 65

    # A run warns if more of the brain is masked, or if less of it lies within the scan.
    most_masked: float = 0.03
    least_shown: float = 0.9

    # A larger abnormality is warned of.
    most_misfit_ml: float = 5

    # An abnormality's core is where the agreement with the atlas, after this blur, is under this log ratio. Less blur
    # finds smaller ones, and single misplaced gyri too. Its fringe is found likewise, and must touch the core.
    core_nats: float = -0.3
    core_blur_mm: float = 4.5
    fringe_nats: float = -0.05
    fringe_blur_mm: float = 6.0

    # A structure is cut if this share of its prior lies beyond the scan, or this share on empty voxels.
    most_beyond: float = 0.02
    most_empty: float = 0.2

    # Wounds are looked for only if this share of the brain is empty, which saves time.
    least_masked_for_wounds: float = 0.0002

    # This much bare tissue in one place is a wound, and this much makes the cortex's whole volume wrong. Ordinary
    # stripping lays a little bare too.
    wound_mm2: float = 150
    large_wound_mm2: float = 300

    # Bare tissue is counted in cells of this size. Those whose cross-section is bare to this share join into one
    # wound.
    wound_cell_mm: float = 5
    least_bare_share: float = 0.25

    # In a whole head, a voxel beside an empty one is bare tissue if it has this share of the cortex's brightness.
    bare_brightness: float = 0.9

    # Two aligned scans with less mutual information do not match.
    least_shared_nats: float = 0.2

    # A mask may lie this far off without a warning.
    mask_slack_mm: float = 2


JUDGEMENT = JudgementSettings()
