"""The former place of ``dumps.comparison``."""

from deconv48.verification.dumps.comparison import compare_dump as compare_dump
from deconv48.verification.dumps.report import Comparison as Comparison
