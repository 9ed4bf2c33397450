"""What fitting hands to risk: models and estimates, and the model file."""

from radepi.models._estimate import Estimate
from radepi.models._excess import ExcessModel
from radepi.models._file import read_model, save_model
from radepi.models._power_law import PowerLaw
from radepi.models._provenance import Provenance
from radepi.models._transfer import Transfer

__all__ = ["Estimate", "ExcessModel", "PowerLaw", "Provenance", "Transfer", "read_model", "save_model"]
