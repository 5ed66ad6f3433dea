"""Standard terminology for segments, in the form of Slicer's TerminologyEntry tag.

Every code, and its side if it has one, stands in the DICOM master list that Slicer ships. A structure with no code of its
own gets that of the whole it belongs to, and one whose code takes no side goes without.
"""

from hierseg.core.cortical_regions import region_named
from hierseg.core.labels import Label

_MASTER = "Segmentation category and type - DICOM master list"
_ALTERED = "49755003^Morphologically Altered Structure"
_SIDES = {"left": "SCT^7771000^Left", "right": "SCT^24028007^Right"}

_CODES = {  # the SNOMED CT code and its meaning, and whether it takes a side
    "white": ("68523003^Cerebral White Matter", True),
    "cortex": ("40146001^Cerebral cortex", True),
    "ventricle": ("66720007^Lateral ventricle", True),
    "temporal horn": ("66720007^Lateral ventricle", True),
    "cerebellar white": ("33060004^Cerebellar white matter", False),
    "cerebellar cortex": ("113305005^Cerebellum", False),
    "thalamus": ("42695009^Thalamus", True),
    "caudate": ("11000004^Caudate nucleus", True),
    "putamen": ("89278009^Putamen", True),
    "pallidum": ("14738005^Globus pallidus", True),
    "third ventricle": ("49841001^Third ventricle", False),
    "fourth ventricle": ("35918002^Fourth ventricle", False),
    "brain stem": ("119238007^Brain stem", False),
    "hippocampus": ("5366008^Hippocampus", True),
    "amygdala": ("4958002^Amygdala", True),
    "accumbens": ("427667007^Nucleus accumbens", True),
    "ventral diencephalon": ("87563008^Diencephalon", False),
    "choroid plexus": ("35764002^Brain ventricle", True),
    "optic chiasm": ("244453006^Optic chiasm", False),
    "vessel": ("59820001^Blood Vessel", True),
    "fifth ventricle": ("35764002^Brain ventricle", False),
    "frontal": ("83251001^Frontal lobe", True),
    "parietal": ("16630005^Parietal lobe", True),
    "temporal": ("78277001^Temporal lobe", True),
    "occipital": ("31065004^Occipital lobe", True),
    "cingulate": ("279215006^Limbic lobe", True),
    "insula": ("36169008^Insula", True),
    "entorhinal": ("3937002^Entorhinal Cortex", True),
    "GM": ("389081007^Gray Matter", False),
    "WM": ("389080008^White Matter", False),
    "CSF": ("280371009^Brain cerebrospinal fluid pathway", False),
    "head": ("69536005^Head", False),
    "brain": ("12738006^Brain", False),
}


def terminology_entry(label: Label) -> str:
    region = region_named(label.name)
    of_region = []
    if region:
        of_region = [region.key, region.lobe]
    keys = (
        *of_region,
        label.key,
        label.kind,
        "brain",
    )
    code, sided = next(_CODES[key] for key in keys if key in _CODES)
    category = "123037004^Anatomical Structure"
    if sided:
        side = _SIDES.get(label.side, "^^")
    else:
        side = "^^"
    if "lesion" in keys:
        category, code, side = _ALTERED, "23583003^Inflammation", "^^"  # the list has no plain lesion
    if label.id == label.freesurfer_id == 99:
        category, code, side = _ALTERED, "4147007^Mass", "^^"
    return f"{_MASTER}~SCT^{category}~SCT^{code}~{side}~Anatomic codes - DICOM master list~^^~^^"
