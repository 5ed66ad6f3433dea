"""Standard terminology for segments, in the form of Slicer's TerminologyEntry tag.

Codes under _GENERAL stand in Slicer's General Anatomy list. The others are DICOM's context group 7153, which Slicer's
DICOM master list holds. A structure with no code of its own gets that of the whole it belongs to.
"""

from hierseg.core.labels import Label

_GENERAL = "Segmentation category and type - 3D Slicer General Anatomy list"
_MASTER = "Segmentation category and type - DICOM master list"
_SIDES = {"left": "SCT^7771000^Left", "right": "SCT^24028007^Right"}

_CODES = {  # the list, the SNOMED CT code and its meaning, and whether it takes a side
    "white": (_GENERAL, "68523003^Cerebral White Matter", True),
    "cortex": (_GENERAL, "40146001^Cerebral Grey Matter", True),
    "ventricle": (_GENERAL, "66720007^Lateral ventricle", True),
    "temporal horn": (_GENERAL, "66720007^Lateral ventricle", True),
    "cerebellar white": (_GENERAL, "33060004^Cerebellar white matter", True),
    "cerebellar cortex": (_MASTER, "113305005^Cerebellum", True),
    "thalamus": (_MASTER, "42695009^Thalamus", True),
    "caudate": (_GENERAL, "11000004^Caudate nucleus", True),
    "putamen": (_MASTER, "89278009^Putamen", True),
    "pallidum": (_GENERAL, "14738005^Globus pallidus", True),
    "third ventricle": (_MASTER, "49841001^Third ventricle", False),
    "fourth ventricle": (_GENERAL, "35918002^Fourth ventricle", False),
    "brain stem": (_MASTER, "119238007^Brain Stem", False),
    "hippocampus": (_MASTER, "5366008^Hippocampus", True),
    "amygdala": (_GENERAL, "4958002^Amygdala", True),
    "accumbens": (_MASTER, "427667007^Nucleus Accumbens", True),
    "ventral diencephalon": (_GENERAL, "87563008^Diencephalon", True),
    "choroid plexus": (_GENERAL, "35764002^Brain ventricle", True),
    "optic chiasm": (_GENERAL, "244453006^Optic chiasm", False),
    "GM": (_GENERAL, "389081007^Gray Matter", True),
    "WM": (_GENERAL, "389080008^White Matter", True),
    "CSF": (_GENERAL, "280371009^Brain cerebrospinal fluid pathway", False),
    "head": (_GENERAL, "69536005^Head", False),
    "brain": (_GENERAL, "12738006^Brain", True),
}


def terminology_entry(label: Label) -> str:
    keys = (label.structure.key if label.structure else "", label.kind, "brain")
    context, code, sided = next(_CODES[key] for key in keys if key in _CODES)
    side = _SIDES.get(label.side, "^^") if sided else "^^"
    return f"{context}~SCT^123037004^Anatomical Structure~SCT^{code}~{side}~Anatomic codes - DICOM master list~^^~^^"
