"""The integers that all controllers share. The header's export writes each as a macro.

They were chosen on the channels that the audit calls known, and are judged on others too. Values in
dB, dB², shares and decorrelations are multiples of 1 / `ONE`. A *sample* is a report that the
estimates use.
"""

from harqopt.analytics.closed_loop.controller.spec import DEBT_DB, ONE, TICKS

# Reports and times.

# A report is held within these tenths of a dB.
MIN_REPORT_TENTHS = -1000
MAX_REPORT_TENTHS = 1500
# A time that lies up to this far before another is earlier. Beyond that, the clock has wrapped.
MAX_EARLIER_US = 2**24
# A longer time counts as this many ticks.
MAX_TICKS = 256 * TICKS
# A report becomes a sample if it is this long after the last one.
MIN_SAMPLE_TICKS = 56
# The class is chosen again after this many samples.
SAMPLES_PER_CLASS = 4
# Counts stop here.
MAX_COUNT = 2**20

# The mean and the variance.

# A sample counts as at most this far below the mean, or above it, so that no odd one rules.
MAX_FALL = 22 * ONE
MAX_RISE = 12 * ONE
# Samples that are this far apart halve the mean's window.
SPARSE_TICKS = 3 * TICKS
# The variance is taken over this many samples. More are surer, and follow a change later.
VARIANCE_WINDOW = 1000
# A cold start assumes the deepest fading, with the weight of this many samples.
PRIOR_SAMPLES = 60
# A lower variance counts as this.
MIN_VARIANCE = ONE // 100
# The drift is the mean of the last few samples less the mean. The mean jumps there once the drift's
# square exceeds JUMP_RATIO times its usual value, which starts at FIRST_DRIFT_POWER.
DRIFT_WINDOW = 12
MAX_DRIFT = 20 * ONE
JUMP_RATIO = 18
FIRST_DRIFT_POWER = 40 * ONE
DRIFT_PRIOR_SAMPLES = 5
# From this many samples on, the drift that fading does not explain is added to the mean.
SHADOWING_SAMPLES = 400
# After a jump the channel is a new one. So it is a cold start, and a fall adds this debt to
# any smaller one.
JUMP_DEBT = 7 * DEBT_DB // 10

# The change between samples.

# Half the squared change is averaged over this many pairs, and the recent one over these.
CHANGE_WINDOW = 700
RECENT_WINDOW = 32
MAX_CHANGE = 250 * ONE
# The usual time between samples moves by one part in this many toward each new one.
GAP_WINDOW = 16
# The speed goes by at most this many times the recent change, so that it soon follows a stop.
RECENT_RATIO = 3
# Fading counts as fast from this share of the variance on. If the recent change then falls below
# STOPPED_SHARE of the usual one, the averages start again with the weight of RESTART_PAIRS.
FAST_SHARE = 6 * ONE // 10
STOPPED_SHARE = 2 * ONE // 7
RESTART_PAIRS = 40
# A report is not used before this many pairs have shown what it is worth.
MIN_PAIRS = 3
# Samples resolve a decorrelation up to the first of these, and any counts as at most the second.
RESOLVED_DECORRELATION = 16 * ONE // 10
MAX_DECORRELATION = 2 * ONE
# At most this much of it is put down to noise, since fast fading under shadowing looks the same.
MAX_NOISE = 45 * ONE // 100
# A report's distance from the mean is divided by 1 + this times its noise.
NOISE_SHRINKAGE = 7 * ONE // 10
# Where the speed is not resolved, it is raised by FREE_CREDIT classes at once, and by up to
# MAX_CREDIT while packets arrive. Each loss takes some of that. A credit of DEBT_DB is one class.
FREE_CREDIT = 1
MAX_CREDIT = 4 * DEBT_DB
CREDIT_PER_LOSS = 6 * DEBT_DB // 10

# The bias, which makes packets fail as many rounds as the tables expect.

# It falls by a step for each NACK, and rises by a step for each NACK that was expected. A larger
# step learns sooner, and makes the rate jitter. So a cold start adds COLD_BIAS_STEP, which fades as
# its margin does.
BIAS_STEP = ONE // 100
COLD_BIAS_STEP = 5 * ONE // 100
MIN_BIAS = -20 * ONE
MAX_BIAS = 4 * ONE
# Interference fails some rounds at any rate. So each dB of negative bias raises what is expected by
# this share, counting at most LEAKING_FAILURES of it.
LEAK_PER_DB = 17 * ONE // 100
LEAKING_FAILURES = 3 * ONE // 10
# Each dB of backing off lowers the logarithm of the expected failures by about this.
FAILURES_PER_DB = 22 * ONE // 100

# Backing off.

# A cold start backs off by this, which is halved after COLD_PACKETS.
COLD_MARGIN = 12 * ONE // 10
COLD_PACKETS = 200
# Each loss in a row backs off by this until a packet arrives. From UNSURE_LOSSES on the bias rests.
# From OUTAGE_LOSSES on the lowest rate is sent, its failures add no debt, and the estimates rest.
LOSS_MARGIN = 2 * ONE
UNSURE_LOSSES = 2
OUTAGE_LOSSES = 4
MAX_DEBT = 20 * DEBT_DB
# What failures add beyond this debt backs off twice, so that a large back-off takes fewer of them.
# Such a debt is also repaid more slowly by one part in STEEP_PARTS, to make up for those losses.
STEEP_DEBT = 2 * DEBT_DB
STEEP_PARTS = 5
# From this debt on, a failure at the lowest rate adds none, since nothing could have avoided it.
LOWEST_RATE_DEBT = 3 * DEBT_DB
# Nor does any failure while the mean lies this far below the cell's edge.
BEYOND_EDGE = 3 * ONE
# Such losses use up the target too. So they take half of what packets repay, up to this much debt.
# More would make a stay at the cell's edge cost throughput for longer.
MAX_EXCUSED = 4 * DEBT_DB

# Tickets and answers.

# A ticket's low bits are the expected number of failed rounds. These flags lie above them.
EXPECTED_BITS = 2**22 - 1
# The ticket is that of a choice, and not zeroed.
IS_CHOICE = 2**22
# The bias may learn from the packet.
TEACHES_BIAS = 2**23
# The mean was not beyond the cell's edge, so the debts count the packet.
IS_IN_CELL = 2**24
IS_LOWEST_RATE = 2**25

# Any other answer than this is a NACK, and so is silence.
ACK = 1
