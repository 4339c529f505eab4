# The public names. Type checkers read this file, and so does `__init__.py`.

from .analysis import Analysis as Analysis
from .audit import Verification as Verification
from .enrolment import Assignment as Assignment
from .errors import LedgerError as LedgerError
from .errors import VerificationError as VerificationError
from .importing import Imported as Imported
from .importing import ReadingOptions as ReadingOptions
from .live import LiveTrial as LiveTrial
from .status import Status as Status
