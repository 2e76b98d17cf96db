"""Our measurements of srsRAN's PUSCH receiver, in `receiver.csv`, and how they were made.

The receiver is that of ocudu/ocudu at 9b0cfa6, run on simulated channels: 8-bit LLRs, a layered
min-sum decoder, one antenna, 30 kHz, 14 symbols of which 3 are DM-RS, and no movement within a
slot. The columns are scenario fields, and these:

- `family` is `awgn`; `tdl-a30` or `tdl-c300`, with each slot scaled to `snr_db` over the band; or
  `harq`, which has flat Rayleigh fading, and Jakes' correlation where there is a report.
- `iterations` is the most that the decoder takes. The default is 6.
- `channel_estimate` is `known`, or `dmrs` for the default estimator and equaliser.
- `combining` is what was sent: `chase` is redundancy version 0 throughout.
- `ref_outage` is the loss, and `ref_outage_error` its standard error. Without an error, `snr_db` is
  fitted to that loss, within about 0.05 dB, or 0.3 dB on a TDL channel.
- `table` and `table_target` say whose threshold a `harq` row sits on: that of a table for the `nr`
  modem, perhaps with a gap, or for this receiver's AWGN `curves`. Those tables were built for four
  rounds of incremental redundancy, unless they are marked `chase`.
- `sinr_bias_db` and `sinr_sd_db` are the mean and the deviation of the SINR that the receiver
  reported, less `snr_db`.
"""

from pathlib import Path

import pandas as pd

PATH = Path(__file__).with_name("receiver.csv")
DEFAULT_ITERATIONS = 6
# At this SNR a row shows an error floor, which the model does not have.
FLOOR_SNR_DB = 35


def measurements() -> pd.DataFrame:
    """The rows of the default decoder, but for the floors. `held_out` marks those not fitted.

    Those are every fourth MCS from 1 on, all of 256QAM, and all on TDL-C.
    """
    rows = pd.read_csv(PATH)
    rows = rows[(rows.iterations == DEFAULT_ITERATIONS) & (rows.snr_db < FLOOR_SNR_DB)]
    is_256qam, is_tdl_c = rows.rate_set == "nr-mcs-256qam", rows.family == "tdl-c300"
    return rows.assign(held_out=(rows.rate_index % 4 == 1) | is_256qam | is_tdl_c)
