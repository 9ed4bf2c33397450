"""What was counted. Causes go by many names, which are brought to one only where two are compared."""

import re
from itertools import product

ALL_CAUSES = "all_causes"
# The usual name of each cause, and its other names, separated by spaces
_NAMES = {
    ALL_CAUSES: "all_cause allcause allcauses alldeath all_deaths total_mortality any_cause",
    "all_cancer": "allmal all_sites all_malignant malignant_neoplasms allcancer",
    "solid": "nonleuk all_solid",
    "other_solid": "",
    "remainder": "",
    "leukaemia": "leuk leukemia leuktot leukaemias leukemias",
    "leukaemia_without_cll": "noncll non_cll non_cll_leukaemia leukaemia_excluding_cll leukaemia_no_cll",
    "cll": "",
    "lymphoma": "malignant_lymphoma",
    "myeloma": "multiple_myeloma",
    "oral": "oralca oral_cavity_and_pharynx",
    "oesophagus": "esoph esophagus oesophageal esophageal",
    "stomach": "gastric",
    "colon": "",
    "rectum": "rectal",
    "colorectum": "colorectal colon_rectum",
    "liver": "",
    "gallbladder": "gallbldr gallbladder_and_bile_ducts",
    "pancreas": "pancr pancre pancreatic",
    "nasal": "",
    "larynx": "",
    "lung": "lung_trachea lung_and_bronchus trachea_bronchus_and_lung",
    "bone": "",
    "skin": "",
    "breast": "fbreast female_breast",
    "uterus": "uterine",
    "cervix": "cervix_uteri cervical",
    "ovary": "ovarian",
    "prostate": "prost",
    "testis": "",
    "bladder": "",
    "kidney": "kidney_and_other_urinary_organs",
    "brain": "brain_nervous_system cnsca brain_cns",
    "thyroid": "",
    "circulatory": "cvd cardiovascular",
    "ischaemic_heart": "ihd ischemic_heart",
    "cerebrovascular": "stroke",
    "respiratory": "",
}
_KNOWN = {name: cause for cause, others in _NAMES.items() for name in (cause, *others.split())}
NOT_CANCER = ("circulatory", "ischaemic_heart", "cerebrovascular", "respiratory")
_NOT_SOLID = ("leukaemia", "leukaemia_without_cll", "cll", "lymphoma", "myeloma")
# The causes that lie within another
_PARTS = {
    "leukaemia": ("leukaemia_without_cll", "cll"),
    "colorectum": ("colon", "rectum"),
    "uterus": ("cervix",),
    "circulatory": ("ischaemic_heart", "cerebrovascular"),
}
# Each of these totals holds every cause but those listed, so a cause of an unknown name counts as within it.
_OUTSIDE = {
    ALL_CAUSES: (),
    "all_cancer": (ALL_CAUSES, *NOT_CANCER),
    "solid": (ALL_CAUSES, *NOT_CANCER, "all_cancer", *_NOT_SOLID),
}
# What may follow the name of a cause, from the outside in, as in lung_cancer_deaths
_ENDINGS = ("_(rates?|deaths?|cases|mortality|incidence)$", "_(cancer|ca|diseases?)$")
# The sex that has the organ, or that ICRP alone gives a risk.
_ONLY_SEX = {
    "breast": "female",
    "ovary": "female",
    "uterus": "female",
    "cervix": "female",
    "prostate": "male",
    "testis": "male",
}
WHOLE_BODY = "whole_body"
UNSTATED_ORGAN = "unstated"  # of a column called only dose, beside columns for the organs
# Organs go by the names of their cancers, and by these.
_ORGANS = {
    WHOLE_BODY: "whole_body wholebody total_body body all",
    "leukaemia": (
        "marrow bone_marrow red_marrow red_bone_marrow active_marrow active_bone_marrow rbm leukaemia_without_cll"
    ),
    "remainder": "other other_solid remainder_tissues",
    "oral": "oral_cavity oral_mucosa",
    "colon": "large_intestine",
    "gallbladder": "gall_bladder",
    "lung": "lungs",
    "breast": "breasts",
    "ovary": "ovaries",
    "testis": "testes",
    "bladder": "urinary_bladder",
    "kidney": "kidneys",
    "brain": "cns",
    "thyroid": "thyroid_gland",
}
_ORGAN_OF = {name: organ for organ, names in _ORGANS.items() for name in names.split()}


def _plain(name: str) -> str:
    """Return a name in lower case, with underscores for its punctuation and one spelling of leukaemia."""
    return re.sub(r"\W+", "_", name.casefold()).strip("_").replace("leukemia", "leukaemia")


def known_cause(name: str | None) -> str | None:
    """Return the usual name of a cause, or None if it is unknown. ``Lung cancer deaths`` is ``lung``."""
    words = _plain(name or "").replace("cancers", "cancer")
    # An ending goes only if the name is unknown with it: all_cancer is a cause, and "all" is none.
    for ending in _ENDINGS:
        if words in _KNOWN:
            break
        words = re.sub(ending, "", words)
    return _KNOWN.get(words)


def usual_name(name: str) -> str:
    """Return the usual name of a known cause, or else the name without its case and punctuation.

    A sum of causes, such as ``lung+colon``, has the name of each part, in alphabetical order.
    """
    parts = [known_cause(part) or _plain(part) for part in name.split("+")]
    return "+".join(sorted(parts))


def organ_name(label: str) -> str:
    """Return one name for an organ and the cancer that its dose causes: ``Red bone marrow`` is ``leukaemia``."""
    if "+" not in label:
        label = _plain(label).removesuffix("_wall")  # the dose to a hollow organ is that to its wall
    name = usual_name(label)
    return _ORGAN_OF.get(name, name)


def is_organ(label: str) -> bool:
    """Return whether a label names an organ, a known cause or the whole body."""
    return organ_name(label) in (*_NAMES, WHOLE_BODY)


def only_sex(cause: str | None) -> str | None:
    """Return the sex that alone is at risk of this cause, or None if both are."""
    return _ONLY_SEX.get(known_cause(cause) or "")


def same_cause(first: str | None, second: str | None) -> bool:
    """Return whether two names are of one cause. A missing name matches nothing."""
    return first is not None and second is not None and usual_name(first) == usual_name(second)


def _is_known(name: str | None) -> bool:
    """Return whether a name is that of a known cause, or of a sum that has one."""
    if not name:
        return False
    return any(known_cause(part) for part in name.split("+"))


def other_cause(first: str | None, second: str | None) -> bool:
    """Return whether two names are known to be of different causes. An unknown name may mean anything."""
    return _is_known(first) and _is_known(second) and not same_cause(first, second)


def overlap(first: str, second: str) -> bool:
    """Return whether one death could count under both causes, so that their risks must not be added."""
    pairs = product(usual_name(first).split("+"), usual_name(second).split("+"))
    return any(_contains(one, other) or _contains(other, one) for one, other in pairs)


def is_part(cause: str, of: str) -> bool:
    """Return whether every case of `cause` is one of the other too."""
    wholes = usual_name(of).split("+")
    parts = usual_name(cause).split("+")
    return all(any(_contains(whole, part) for whole in wholes) for part in parts)


def _contains(whole: str, part: str) -> bool:
    """Return whether one single cause is another, or lies within it. Both go by their usual names."""
    if part == whole:
        return True
    if whole in _OUTSIDE:
        return part not in _OUTSIDE[whole]
    return part in _PARTS.get(whole, ())


def codes_of(definitions: str | None, cause: str) -> str | None:
    """Return one cause's part of a text such as ``lung=162,163; stomach=151``, or None if it has none."""
    for definition in (definitions or "").split("; "):
        name, equals, _ = definition.partition("=")
        if equals and same_cause(name, cause):
            return definition
    return None
