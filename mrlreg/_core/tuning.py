"""The constants that were tuned by simulation, each with its reason.

Read them as ``tuning.NAME`` when they are used, so that the benchmarks can switch them. Tolerances,
the defaults of options, the steps of numerical derivatives and sizes stay beside their code.
"""

import numpy as np

# ===== These shape only a new fit. After a change, remake the pins and the validation tables.

# --- Rare levels, outliers and small samples

# A gross outlier is this many 5%-95% ranges from the median (about 26 SDs), and this many times as
# far as the next value. A misplaced decimal point makes that ten.
OUTLIER_RANGES, OUTLIER_GAP = 8.0, 3.0
# That gap must also be this many times the one that the tail leads us to expect, as judged from
# this many values. A Pareto tail leaves such a gap in about one sample of 400.
TAIL_GAPS, TAIL_VALUES = 7, 20
# Past this many ranges (about 13 SDs), a few real values would set the scale of the whole index,
# and no link could follow the rest. Their rows are left out of its equation, and of nothing else.
STEERING_RANGES = 4.0
# A value this many ranges out (about 7 SDs) gets a warning if it moves a coefficient by this many
# SEs, which takes it out of the interval that the other rows give.
# No nearer value is looked at, so the two limits above must be further out.
FAR_RANGES, LONE_MOVE = 2.0, 2.0
# In a stratum with fewer rows, their terms of a score are visibly correlated.
SMALL_STRATUM = 20
# With this many events or fewer, no variance makes a coefficient near normal.
SPARSE_EVENTS = 5
# The SD of the weak prior on a log ratio: a 150-fold effect is two SDs out.
WEAK_PRIOR_SD = 2.5
# An estimate from k events is skewed. A variance 1 + this / k^2 times larger keeps its tails.
SKEW_ALLOWANCE = 5
# With this many supporting events a sum of squares and its expectation get equal weight.
EVEN_SUPPORT = 16
# (t / z)^2 is about 1 + this / df at the 95% level.
STUDENT_ALLOWANCE = 2.5
# Past this proportion of the exits, a few subjects with large weights would decide an error.
SCORED_HORIZON_QUANTILE = 0.8
# Fits are compared at time 0, and once this proportion have left.
SCORED_LATER_QUANTILE = 0.3

# --- The smooth method

# With this many bins, a linear link gives Cox's estimates to a few hundredths of an SE.
LINK_BINS = 24
# Cosines in the index and in time. The link serves an equation, so it needs fewer than a curve.
LINK_COSINES = 8, 3
# The guess at the link's prior SDs, as a fraction of the curve's. A link as free as the curve
# follows the noise of the index, and tests then reject too often.
LINK_GUESS = 0.4
# In log hazard per SD. Departures from a weaker Cox index are guessed smaller in proportion, down
# to this fraction, since otherwise they would be all that steers it.
FULL_SLOPE, LEAST_GUESS_FRACTION = 0.6, 0.05
# In log evidence. Searching for a U shape or crossing hazards gains this much, plus this for each
# column, from noise alone.
RIVAL_MARGIN, RIVAL_MARGIN_PER_COLUMN = 3.0, 0.25
# A score statistic can fall short of the likelihood ratio by about this factor.
SCORE_SHORTFALL = 1.5
# A Cox index with a smaller p-value is no noise.
SURE_PVALUE = 1e-3
# A solver that stopped short of a maximum may leave no curvature. It counts as this fraction.
LEAST_OBSERVED_INFORMATION = 0.1
# Proportions of the level. The time-constant test keeps most of the power of Cox's. The second test
# includes it, so that the proportions may add up to a little over 1.
CONSTANT_LEVEL, VARYING_LEVEL, CURVED_LEVEL = 0.8, 0.3, 0.05

# --- Smooth and time-varying terms

# A tie counts for at most this proportion of the other rows, so that a column which is mostly zero
# keeps its knots for the rest.
MOST_TIED = 0.5
# The knots of a normal score reach this far, and are this many: about one to half an SD.
SCORE_RANGE, SCORE_KNOTS = 2.5, 11
# The most columns in a departure from a line. The prior leaves later ones next to nothing.
SHAPE_COLUMNS = 7
# In log hazard: the guess at the prior SD of a shape, of a product of two columns, and of a
# departure over time for one SD of a column.
SHAPE_SD, PAIR_SD, TIMING_SD = 0.02, 0.02, 0.03
# Each term's penalty is drawn towards that of all terms of its kind, as by this many more df.
ALIKE_DF = 2.0
# The prior SD of a departure's k-th cosine in time falls as k^-power.
TIMING_POWER = 1.5
# In log evidence: what a looser shape must gain over the one that is learnt from the guess.
SHAPE_MARGIN = 3.0
# In log evidence: a penalised fit half believes in shapes, or in pairs, that gain this much.
DEPARTURE_MARGIN = 8.0
# With flexible=True, the ridge counts against a column's own size as 1 df, and this many more times
# the columns for each event.
RIDGE_DF = 15
# With flexible=True, this many of the strongest columns get a shape and a timing, and this many a
# product with each other. More would cost time, and are all but removed by their penalty.
FLEXIBLE_COLUMNS, PAIRED_COLUMNS = 20, 8
# The penalties are estimates, so errors allow departures over time this many times as large.
TIMING_SD_INFLATION = 1.6

# --- The kernel method

# The widths below were tuned by simulation at this size. The rates carry them to other sizes.
TUNED_SUBJECTS, TUNED_EVENTS = 500, 400
# For one index, in SDs. Squared bias must shrink faster than n^-1/2 in the root, and than the
# SE in a curve, so both rates undersmooth.
CENTERING, CENTERING_RATE = 0.2, -1 / 3
CURVE, CURVE_RATE = 0.16, -1 / 4
# For d indices the width is this times d, and the rate -1 / (d + offset), to keep windows full.
JOINT_CENTERING, JOINT_CENTERING_OFFSET = 0.125, 1.7
JOINT_CURVE, JOINT_CURVE_OFFSET = 0.135, 3
# g is a derivative, so its widths shrink slowly, and within limits: finer windows cost time,
# and wider ones miss a U shape. Each index past the second widens them by a proportion.
WEIGHT, TIME, WEIGHT_RATE = 0.6, 0.2, -1 / 8
WEIGHT_RANGE = (0.55, 1.5)
WEIGHT_PER_INDEX = 0.2
# An axis gets a width in proportion to (floor + mean square slope)^power, so that a flat one stays
# finite. Axes differ by at most the square of the stretch.
SHAPE_FLOOR, SHAPE_POWER, MAX_STRETCH = 0.3, -0.7, 2.0
# A steep hazard varies within a window: widths shrink by sqrt(1 + this x mean square slope).
WEIGHT_NARROWING, CURVE_NARROWING = 0.2, 0.1
# Where 1 + mean square slope is below this, centering has little bias and is widened.
FLAT_HAZARD = 2.2
# Where the index gains less log likelihood than this, the shape of g is mostly noise,
# and its window widens by up to the factor.
WEAK_GAIN, MAX_WEAK_WIDENING = 5.0, 3.0
# Tilting absorbs the hazard's slope within a window, so the window can be wider.
TILTED_WIDENING = 1.3
# Noise alone gives g a sum of squares of about this at the tuned widths. The high power leaves
# g alone from twice that.
NOISE_IN_G, G_SHRINKAGE_POWER = 6, 4
# Each bin is about a third of the time bandwidth of g, so more would add little.
RANK_BINS = 16
# In events. Unshrunk, the bends would tell apart the clumps that a dummy makes, and explain x away.
TREND_RIDGE = 5.0
# In bandwidths. Further away, the window would no longer hold the event's own neighbours.
MAX_TILT = 1.0
# In strata smaller than this, a window is half an SD or more however many strata there are.
WIDE_WINDOWS_BELOW = 60
# Events added to both the observed and the expected count, so that no ratio is 0 or infinite.
PRIOR_EVENTS = 0.5
# The search alone gains about this much log likelihood, so a root must beat the plainest by it.
MONOTONE_BONUS = 3.0
# Solving seldom makes up for more log likelihood than this amount plus this proportion of the best.
HOPELESS_GAP, HOPELESS_FRACTION = 15, 0.05
# Past a squared length of 2 p + 6, which normal covariates seldom reach, a row's weight in the
# quadratic moments falls. Heavy tails would otherwise put a few subjects in charge of them.
TAIL_PER_COLUMN, TAIL_OFFSET = 2, 6
# Smoothing can only flatten g, and a larger factor than this is noise.
ATTENUATION_RANGE = (1, 2.5)
# The measure counts half here: four times its noise for 500 normal rows, and under half of
# what real covariates give.
HALF_NONNORMAL = 0.04
# Below this non-normality the corrections are lost in rounding, and are skipped.
NEGLIGIBLE_NONNORMALITY = 0.1
# 1 if the bias grows as h^2. At the edge of a clump it grows more slowly.
BIAS_FACTOR = 1.25
# In SDs. Weights and squares level off here, so that no outlier carries a statistic.
INDEX_SATURATION, SQUARE_CAP = 2, 3
# Proportions of the level. Time-constant effects are the commonest, and get half.
KERNEL_CONSTANT_LEVEL, KERNEL_VARYING_LEVEL, KERNEL_CURVED_LEVEL = 0.5, 0.25, 0.25

# --- The smooth curve

# Cuts by event rank follow the events, and finer ones move no curve visibly. One even cut for
# every three of them keeps a bin from spanning a long quiet stretch.
RANK_CUTS, RANK_CUTS_PER_EVEN = 48, 3
# In log hazard, by group: the prior SD before any data. The first only keeps a slope finite.
PILOT_SD = np.array([5.0, 0.5, 0.15, 0.3])
# That guess counts for this many degrees of freedom, so that no penalty becomes infinite and
# intervals always leave some room for a departure from Cox's model.
PRIOR_DF = 0.5
# Where a curve could order a few subjects' deaths exactly, the SD would grow for ever.
MAX_PRIOR_SD = 20.0
# The pilot takes most of the bias, so the kernel can be this many times the local curve's.
WIDENING = 4.0
# The link curve's cosines are this times the fifth root of the events, which is a spline's rate.
LINK_GROWTH = 4.5
# Times n^-1/4, in SDs: subjects this near to an index are those that its limits can count on.
NEAR_WIDTH = 3.0
# An index that looks like pure noise keeps this proportion, so that subjects can still be ranked.
LEAST_SHRINKAGE = 0.2
# Each subject is seen at several landmarks, and the pilot has fewer terms for each axis, so the
# kernel is this proportion of its usual width.
LANDMARK_NARROWING = 0.6
# A shrinkage factor fades out between these, where it gains under 1% of the explained error.
# Without one, predictions differ by exactly the marginal effects, which are never shrunk.
MATERIAL_SHRINKAGE, NEGLIGIBLE_SHRINKAGE = 0.9, 0.95
# Few clusters can make a variance look like nothing; it keeps this proportion of the independent
# one.
LEAST_DESIGN_EFFECT = 0.2
# Strata may have their events at different times, so they get finer bins.
STRATUM_CUTS = 72
# With fewer events a stratum cannot tell its departure from the shared pilot.
STRATUM_EVENTS = 25
# With fewer clusters it cannot measure its own design effect, and takes the mean one.
STRATUM_CLUSTERS = 10
# A stratum's covariates are centred as if it had this many average subjects too.
CENTRE_WEIGHT = 20

# --- Penalised fits, effects, classical models and tests

# A fitted link is one of several tries, and has shaped the index that it is judged on. It must
# beat Cox's by this much held-out log likelihood, plus this for each effective coefficient.
LINK_MARGIN, LINK_MARGIN_PER_DF = 5.0, 0.5
# Prediction comes first here, so the kernel of several indices is this many times wider.
FURTHER_WIDENING = 3.0
# Enough to place an index, and few enough for a table of rows x bins.
PENALISED_CUTS = 12
# At this many effective coefficients per event, half of a row's influence is taken out. With
# more, its own index would distort the curve; with fewer, a curve would chase the added noise.
EVEN_LEVERAGE = 0.05
# With more coefficients than this for each event, a fit starts to order the deaths exactly. The
# information then falls, and a penalty that is taken from it collapses.
MOST_DF_PER_EVENT = 0.5
# With fewer events than this, covariates would add only noise.
OUTCOME_EVENTS = 10
# A cause with fewer events than this for each column, and one more, gets a ridge for its index.
EVENTS_PER_FREE_COLUMN = 3
# Each fit loses a fold's worth of rows. Past this many subjects, half of them are plenty.
FOLDS, MANY_SUBJECTS = 3, 4000
# In log odds per SD. It only keeps the fit finite where a covariate separates the arms.
PROPENSITY_PRIOR_SD = 5.0
# The outcome model is read at this many censoring times, which stand for their neighbours.
CENSORING_BINS = 24
# A Cox model grows without bound in an outlying covariate, so a weight stops at this many times
# the Kaplan-Meier one.
MAX_RELATIVE_WEIGHT = 100
# An arm needs this many subjects for each term that its weights are to balance.
SUBJECTS_PER_TERM = 10
# Enough for interpolated errors to be within a few percent; memory grows with them.
KNOTS = 80
# In SDs. Terms level off past this, so that no lone subject decides a test.
TERM_BOUND = 2.0
# Fine enough that a constant baseline within bins does not look like a misfit in a large sample.
TEST_CUTS = 24
# The tests of single columns count for this many degrees of freedom in all.
COLUMNS_DF = 2
# A term with less of its information left than this is mostly the error of the fitted ones.
LEAST_OWN_INFORMATION = 0.05
# The information is taken this much from the events seen. With the expected one alone, many terms
# on few events reject far too often.
OBSERVED_WEIGHT = 0.6
# The products of all pairs of columns need this many events each, and cost too much past this
# number. Otherwise only the squares are tested.
EVENTS_PER_PRODUCT, MOST_PRODUCTS = 4, 120

# --- The summary's corrections and checks

# The model is read at this many times for a residual. More would only remove a little noise.
RESIDUAL_BINS = 8
# A row's weight for censoring stops at this many times the pooled one.
MAX_RESIDUAL_WEIGHT = 10
# A number whose shape is rejected at this level gets this many powers of its rank. For all
# numbers they would widen the intervals by half, and cover no better.
CURVED_LEVEL_OF_SHAPE, CURVED_POWERS = 0.01, 3
# With fewer subjects for each column, the regression of the errors would be mostly noise.
SUBJECTS_PER_CORRECTED_TERM = 3
# The model's own variance is only a floor, and is averaged over at most this many rows.
FLOOR_ROWS = 500
# A right model is told that some term fails at most this often, whatever the number of terms.
CLEAR_LEVEL = 0.025
# A calibration curve follows the predicted timing in this many periods. What it misses of that
# falls with their square.
CALIBRATION_PERIODS = 4
# With fewer events, a calibration curve is a line: a bend would rest on one or two of them.
EVENTS_FOR_BEND = 30
# The SE of the bootstrap's mean optimism, as a share of it. A sample that looks too good also gets
# too small a correction: without this, a concordance at n = 200 covers under 90%.
OPTIMISM_ERROR = 0.5
# Censoring is said to depend on the prediction past so many SEs, and past this log hazard ratio
# for an SD of it. At twice that ratio, the intervals of weighted scores covered 82% to 93%.
SELECTIVE_Z, SELECTIVE_SIZE = 2.6, 0.2

# --- Past follow-up

# The chance of reaching the splice multiplies the whole tail, so it must rest on this many.
SPLICE_AT_RISK = 20
# A tail is fitted to the later half of follow-up, or to more if that has fewer events than this.
TAIL_EVENTS = 30
# In log hazard: a prior SD that leaves the index, the strata and the Weibull shape all but free.
TAIL_SD = 1.0
# Those of the population's log rate, of sex and of age. Few of the young die, so a free trend would
# leave their lives to chance. Age acts through the rate alone.
TAIL_DEMOGRAPHY_SD = np.array([0.3, 0.2, 0.0])
# In SEs. A bend along the index adds noise at both its ends, so it needs this much evidence.
TAIL_BEND_Z = 3.0
# This many of the largest strata get a level of their own. Each adds a column for every row.
TAIL_STRATA = 50
# A Weibull tail takes in all but these proportions of the events in turn, until its log shape moves
# by more than this many SEs and this much.
WEIBULL_STARTS, WEIBULL_Z, WEIBULL_GAP = (0.25, 0.0), 3.0, 0.1

# ===== Saved files depend on these. A change needs a new format, which keeps their answers.

# --- Rare levels, outliers and small samples

# A unit that fits itself alone has leverage 1, and would be enlarged without bound.
MAX_LEVERAGE = 0.5
# At a default horizon, a subject who is still followed stands for at most five.
WELL_FOLLOWED = 0.2

# Wald's test of two means holds if each group has this many events, and subjects or clusters.
WALD_EVENTS, WALD_UNITS = 30, 60
# As `UNSEEN_LOSS` below, for a small group, whose events may be early and whose follow-up short.
UNSEEN_GROUP_LOSS = 0.75
# With this many events, half of a group's dispersion is its own, and half that of all the groups.
BORROWED_EVENTS = 10

# --- The kernel method

# The hazard's window in event rank is this times events^rate, which undersmooths.
HAZARD_WIDTH, HAZARD_RATE = 0.4, -1 / 3
# In events: how strongly a slope is shrunk to the pooled one where data are thin.
G_RIDGE = 0.25

# --- The smooth curve

# In SDs. Past about this distance the scale turns logarithmic.
SCALE_BEND = 1.0
# On that scale, for one index, two, three, and more. Sharing a row between cells adds
# spacing^2 / 6 to the variance of its index, which must stay small beside the noise.
CELL_SPACINGS = (0.05, 0.125, 0.4, 0.7)
# The cosines span this much of the index's scale on either side, about 10 SDs.
COSINE_RANGE = 3.0
# Cosines in one index, products of them for several, and cosines in time. The prior leaves
# later ones next to nothing.
INDEX_TERMS, JOINT_TERMS, TIME_TERMS = 13, 34, 6
# The prior SD of the j-th cosine falls as j^-power: a little smoother than a cubic spline in the
# index, and a random walk in time. The fall starts at a U shape; the first is all but linear.
INDEX_POWER, TIME_POWER, FLAT_UP_TO = 2.5, 1.0, 2.0
# The hyperbola gives each tail a slope of its own, where the cosines alone would return to the
# mean slope. This is its prior SD beside that of the first cosine.
HYPERBOLA_SIZE = 1.0
# The same for a stratum's departure from what all strata share.
DEPARTURE_SD = np.array([0.2, 0.15, 0.08, 0.1])
# Every cell keeps this weight in a window one SD wide, so an empty window returns to the pilot.
KERNEL_FLOOR = 0.01
# Subjects count as similar within this proportion of the kernel's width.
SIMILAR_WIDTH = 1 / 3
# The penalties are estimates, and a curve strays most where data are thin. Errors therefore
# allow departures this many times as large as the penalties expect.
PRIOR_SD_INFLATION = 1.4
# The link curve has no kernel to take up what its terms miss, so its errors leave more room.
LINK_SD_INFLATION = 1.6
# Its power falls as its cosines grow, down to this, so that the bias at a kink stays near the SE.
LEAST_POWER = 1.3
# In SDs of the index: how far from every subject a prediction is still made.
MAX_GAP = 2.0
# Beyond the data a trend may stop or double, so this proportion of the gap counts as an SD of
# error.
GAP_ERROR = 0.5
# Life in bins with less weight of similar subjects than this counts as extrapolated.
FEWEST_SIMILAR = 0.05
# Errors of a curve lie mostly along the slowest terms, and few clusters can measure no more.
SLOW_INDEX_FRACTION, SLOW_TIME_TERMS = 0.6, 4
# Each stratum gets this much of an average subject, so that its hazard and its error do not fall
# to nothing where its own subjects have no event.
POOLED_SUBJECT = 0.5
# The shared pilot steadies a stratum's variance as this many more subjects would.
POOLED_WORTH = 20
# Few clusters can make the causes' errors seem to cancel; they keep this proportion of their sum.
LEAST_SHARED_VARIANCE = 0.2
# The kernel widens in a small stratum as it would in a small sample.
STRATUM_WIDTH_RATE = -1 / 4

# --- Smooth and time-varying terms

# The cosines of a shape span this much of the normal score on either side, and are this many.
SHAPE_RANGE, SHAPE_COSINES = 3.0, 12
# The prior SD of the k-th falls as k^-power, as for a cubic spline. That of the score itself is
# this many times the U shape's.
COSINE_POWER, SCORE_SIZE = 2.0, 3.0
# In SDs. A time-varying column levels off here, so that no far value decides its departure.
TIMING_BOUND = 4.0
# Landmarks are about ten, and share their subjects, so an effect has few cosines along them.
LANDMARK_COSINES = 2

# --- The local curve, and intervals

# The error of an average is that of at most this many of its rows, which gives it to about 1%.
AVERAGED_ROWS = 2000
# In events: how strongly the local slope is shrunk to the smooth estimate of g.
SLOPE_RIDGE = 2.0
# The local slope is too noisy, and the smooth one too flat, to judge index errors by.
# This proportion of the local one balances them.
LOCAL_SLOPE_WEIGHT = 0.3
# A log-linear hazard is not trusted to move a step by more than this.
MAX_LOG_SHIFT = 2.0
# A window widens in steps until it holds this kernel weight, or this proportion of a small sample.
MIN_NEIGHBOURS, MIN_NEIGHBOUR_FRACTION, WINDOW_STRETCH = 12.0, 0.3, 1.25
# Rows with this proportion of the top kernel weight are those that a curve mostly rests on.
TYPICAL_WEIGHT = 0.3
# Where most of a risk set fails at once, the martingale form is enlarged at most twofold.
LEAST_SURVIVING = 0.25
# Past this cumulative hazard under 5% are left, so a curve that ends there has been seen whole.
SEEN_WHOLE = 3
# A variance from skewed lifetimes is about as noisy as a normal one from half as many.
DF_PER_SUBJECT = 0.5
# Seeing no death among n subjects allows a chance of -log(alpha / 2) / n. Such a death would
# cost about this proportion of the life left.
UNSEEN_LOSS = 0.45
# With fewer effective subjects than this, only the horizon bounds remaining life from above.
FEWEST_FOR_UPPER_LIMIT = 3

# --- Penalised fits, effects, classical models and tests

# A hazard is the average over this many knots, about a tenth of the events.
HAZARD_KNOTS = 8
# The model pools all times, so even late ones rest on at least this many subjects.
FEWEST_POOLED = 4
