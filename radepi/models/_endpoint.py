"""What was counted. Causes go by many names, which are brought to one only where two are compared."""

import re
from itertools import product

ALL_CAUSES = "all_causes"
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
_PARTS = {
    "leukaemia": ("leukaemia_without_cll", "cll"),
    "colorectum": ("colon", "rectum"),
    "uterus": ("cervix",),
    "circulatory": ("ischaemic_heart", "cerebrovascular"),
}
# The sex that has the organ, or that ICRP alone gives a risk.
_ONLY_SEX = dict.fromkeys(("breast", "ovary", "uterus", "cervix"), "female") | dict.fromkeys(
    ("prostate", "testis"), "male"
)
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
    return re.sub(r"\W+", "_", name.casefold()).strip("_").replace("leukemia", "leukaemia")


def known_cause(name: str | None) -> str | None:
    """The usual name of a cause that goes by this one: ``Lung cancer deaths`` is ``lung``."""
    words = _plain(name or "").replace("cancers", "cancer")
    for ending in ("", "_(rates?|deaths?|cases|mortality|incidence)", "_(cancer|ca|diseases?)"):
        words = re.sub(f"{ending}$", "", words)
        if words in _KNOWN:
            return _KNOWN[words]
    return None


def usual_name(name: str) -> str:
    """That of a known cause, or else the name without its case and punctuation. A sum of causes has each part's."""
    return "+".join(sorted(known_cause(part) or _plain(part) for part in name.split("+")))


def organ_name(label: str) -> str:
    """One name for an organ and the cancer that its dose causes: ``Red bone marrow`` is ``leukaemia``."""
    name = usual_name(_plain(label).removesuffix("_wall") if "+" not in label else label)
    return _ORGAN_OF.get(name, name)


def is_organ(label: str) -> bool:
    return organ_name(label) in (*_NAMES, WHOLE_BODY)


def only_sex(cause: str | None) -> str | None:
    """The sex that alone is at risk of this cause, if it is one such."""
    return _ONLY_SEX.get(known_cause(cause) or "")


def same_cause(first: str | None, second: str | None) -> bool:
    return first is not None and second is not None and usual_name(first) == usual_name(second)


def other_cause(first: str | None, second: str | None) -> bool:
    """Whether two names are known to be of different causes. An unknown name may mean anything."""
    known = all(any(map(known_cause, name.split("+"))) if name else False for name in (first, second))
    return known and not same_cause(first, second)


def overlap(first: str, second: str) -> bool:
    """Whether one death could count under both causes, so that their risks must not be added."""
    pairs = product(usual_name(first).split("+"), usual_name(second).split("+"))
    return any(one == other or _contains(one, other) or _contains(other, one) for one, other in pairs)


def is_part(cause: str, of: str) -> bool:
    """Whether every case of `cause` is one of the other too."""
    wholes = usual_name(of).split("+")
    return all(
        any(part == whole or _contains(whole, part) for whole in wholes) for part in usual_name(cause).split("+")
    )


def _contains(whole: str, part: str) -> bool:
    outside = {ALL_CAUSES: (), "all_cancer": (ALL_CAUSES, *NOT_CANCER)}
    outside["solid"] = (*outside["all_cancer"], "all_cancer", *_NOT_SOLID)
    return part not in outside[whole] if whole in outside else part in _PARTS.get(whole, ())


def codes_of(definitions: str | None, cause: str) -> str | None:
    """One cause's part of ``lung=162,163; stomach=151``."""
    parts = (definitions or "").split("; ")
    return next((part for part in parts if "=" in part and same_cause(part.partition("=")[0], cause)), None)
