"""Notes on scenarios that differ from srsRAN's default uplink, or from how it was measured.

The modem itself warns of the packets and the channels that it sees. These are the fields that it
does not see. `notes.notes_on` adds these notes to the others.
"""

from collections.abc import Iterator

from harqopt._notes import Note
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.link.options import ModemKind

# A PRB has at most this many symbols of data beside the three DM-RS symbols that were measured.
_MEASURED_DATA_RES = 132


def notes_on_srsran(batch: Batch) -> Iterator[Note]:
    """The notes for a `batch` that has a row for each site, with each axis's maximum."""
    path = batch.link_options.paths.get("modem")
    if path and str(path).lower() == ModemKind.SRSRAN:
        yield Note.guess(
            f"--modem {path} is read as the curves in the file or folder of that name. For the "
            "built-in model of that receiver, rename it or run from another folder."
        )
    if batch.link_options.modem is not ModemKind.SRSRAN:
        return
    if (batch.value("rx_antennas") > 1).any():
        yield Note.caveat(
            "srsRAN's receiver was measured with one antenna. With more, each estimates its "
            "channel at a lower SNR, so the loss may be higher. Add a margin as snr_gap_db.",
            warns=True,
        )
    if ((batch.rounds > 1) & ~batch.has("combining")).any():
        yield Note.caveat(
            "srsRAN's default uplink repeats RV 0, which loses up to 10 times as many packets as "
            "the incremental redundancy assumed here. Give --combining chase; or set the gNB's "
            "rv_sequence to [0, 2, 3, 1], and give --combining ir.",
            warns=True,
        )
    if (batch.has("prbs") & (batch.value("data_res") > _MEASURED_DATA_RES)).any():
        yield Note.caveat(
            "srsRAN's receiver was measured with three DM-RS symbols, which is --data-res "
            f"{_MEASURED_DATA_RES}. With fewer, its estimates are worse than the model's."
        )
