"""Every pair of a method's options works, or is refused in one line before any work is done."""

import pytest
from support.pairs import covering, other_values, refusal

import hierseg
from hierseg.api.catalogue import METHODS, check_images

FEW = (
    "lesion_probability",
    "uncertainty",
    "corrected",
    "abnormality",
    "packed",
    "thresholds",
)  # The others are many files.


def is_offered(method, image, options):
    try:
        check_images(method, [image], options)
    except hierseg.InputError:
        return False
    return True


@pytest.mark.parametrize("method", METHODS)
def test_pairs_of_a_method(patient, method, tmp_path):
    def run(options, progress=None):
        return METHODS[method].run(patient[:2], threads=1, progress=progress, **options)

    for number, options in enumerate(covering(other_values(method, patient[2]), lambda own: refusal(run, own))):
        print(options)
        result = run(options)
        images = [name for name in METHODS[method].images if name in FEW and is_offered(method, name, options)]
        result.save(tmp_path / str(number), images)
        assert sum(result.volumes.values()) > 1000
