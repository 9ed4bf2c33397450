"""The field's fixed terms and bounds, which data and models share."""

SEXES = ("male", "female")
MEASURES = ("mortality", "incidence")
OLDEST_AGE = 130.0  # in years; nobody is known to have lived so long
# The size in Gy of each unit that a model's exposure can be converted from. A sievert counts as a gray.
GRAY = {"gy": 1.0, "sv": 1.0, "cgy": 0.01, "rad": 0.01, "rem": 0.01, "mgy": 0.001, "msv": 0.001}
