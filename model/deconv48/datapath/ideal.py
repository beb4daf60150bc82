from deconv48.datapath.floats import run_float as run_float
from deconv48.datapath.quantisation import ideal_factors as ideal_factors
from deconv48.datapath.structures.cascade import section_pairs as section_pairs
