"""The constants that steer `auto`, each with its reason. Scores are in nats.

They are set on `asv_benchmarks/tuning_shapes.py` (see `scripts/benchmark_accuracy.py tuning`), and judged on other
shapes. A model's own prior stands beside the model.
"""

# Scores

# The expected held-out log-likelihood is the fitted one less the freedom. The noise blurs the detail in which densities
# of w differ, so an error in it costs more than the likelihood shows.
FREEDOM_COST = 3.0
KDD_FREEDOM_COST = 4.0  # kdd has no evidence; this is about what a typical fit is charged for a degree of freedom
TERM_COST = 0.5  # a term that only doubles another adds no freedom, but must not be free
MODE_AT_END_COST = 3.0  # an outer mode and a spike at an end look alike through the noise, and the mode is far likelier
EQUAL_MODES_ODDS = 0.5  # for plain modes of one width, which are commoner than the U shapes that mimic them
JUMP_COST = 0.5  # the prior odds against a jump, which the noise cannot tell from a steep rise
PEAKS_COST = 2.0  # and against peaks of an odd power, whose cusps a smooth mode readily mimics
JOINT_SPLINE_ODDS = 12.0  # at equal scores, a row of Gaussian terms is lumpier than the truth and a spline is not
ROTATION_COST = 4.0  # for each entry of an unmixing matrix that is fitted: about the cost of any sharp parameter

# Searches

MOST_TERMS = 10  # of a mixture
FEW_TERMS = 4  # above one dimension, larger mixtures wait until the splines have shown what there is to gain
HOPELESS = 12.0  # a fit that would stay so far behind has no weight in the blend
CLOSE = 6.0  # a spline within so much evidence of the best is varied further
DIP = 0.01  # the mass that fills the valleys of a density that counts as having several modes
NON_GAUSSIAN = 3.0  # by which the sources together must beat Gaussians, for their product to be a candidate
ADEQUATE = 3.0  # standard errors of chi-squared, within which a fit leaves nothing for a costlier one to explain

# The blend

ABOUT_AS_GOOD = 1.5  # scores this close do not tell two fits apart
MANY_VALUES = 8  # of w in a residue, from which its shape may be lost in their average
NEGLIGIBLE = 0.05  # of the best weight: less is not worth drawing
HEDGE = 0.5  # the most weight for kdd against a fit of several modes that is unsure of their shapes
SOLE = 0.7  # closed forms with so much weight are represented by the best of them
MEAN_SHIFT = 4.0  # standard errors from the residues' mean, beyond which a fit has lost mass that the data show
LEAK = 1e-3  # the most mass that a candidate may have outside the support
