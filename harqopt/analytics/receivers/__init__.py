"""From a channel's matrices to SINRs (`mmse`), and from SINRs to a report (`report_average`)."""
