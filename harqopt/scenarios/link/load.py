"""From the options --modem, --fading and --rate-set to `LinkOptions`, or a refusal.

`load_scenarios` calls this before it reads a table, because the options decide which of the table's
columns have an effect.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from harqopt.errors import InputError
from harqopt.scenarios.link.fading_names import stand_in_for, tdl_named
from harqopt.scenarios.link.options import Choices, FadingKind, LinkOptions, ModemKind
from harqopt.scenarios.rates.load import RATE_SETS, load_rate_set
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.text.problems import listed, quoted, suggestion

# NR has these numbers of bits per symbol: BPSK, and the square QAMs up to 1024.
NR_ORDERS = (1, 2, 4, 6, 8, 10)
_NAMED_MODEMS = (ModemKind.IDEAL, ModemKind.NR, ModemKind.SRSRAN)


def load_link_options(
    choices: Choices, reading: ReadOptions, *, beside_table: bool = False
) -> LinkOptions:
    """Check the choices, and read the files that they name.

    `beside_table` says that the scenarios come from a table too. The options in `reading` may then
    be meant for that table, and not for the rate set or the curves.

    >>> load_link_options(Choices("NR", rate_set="nr-mcs-64qam"), ReadOptions()).describe()
    {'modem': 'nr'}
    """
    # A stored policy gives the kind itself, beside a rate set that holds its curves already.
    is_stored = choices.modem is ModemKind.CURVES
    modem = ModemKind.CURVES if is_stored else _modem_kind(choices.modem)
    link_options = LinkOptions(modem, _fading_kind(choices.fading))
    reads_curves = modem is ModemKind.CURVES and not is_stored
    if choices.rate_set is None:
        if link_options.real:
            raise InputError(
                "--modem needs --rate-set, since a real modem has only the rates of its table. "
                "Add one, such as --rate-set nr-mcs-256qam; or leave --modem out for a free rate."
            )
        return link_options
    rates = load_rate_set(choices.rate_set, reading, beside_table=beside_table)
    if reads_curves:
        from harqopt.scenarios.rates.curves import with_curves

        shares_options = beside_table or rates.name not in RATE_SETS
        try:
            rates = with_curves(rates, choices.modem, reading, shared=shares_options)
        except InputError as error:
            if not _hides_srsran(choices.modem):
                raise
            raise InputError(
                f"{error}\nA file or folder named srsran is read as BLER curves. For the built-in "
                "model of that receiver, rename it or run from another folder."
            ) from None
    _check_modem_fits(rates, link_options)
    named = {"rate_set": choices.rate_set}
    if reads_curves:
        named["modem"] = choices.modem
    paths = {
        name: Path(given) for name, given in named.items() if isinstance(given, str | os.PathLike)
    }
    return replace(link_options, rate_set=rates, paths=paths)


def _check_modem_fits(rates: RateSet, link_options: LinkOptions) -> None:
    """Refuse a rate set that the modem cannot send, or that has the modem's loss already."""
    if link_options.real:
        fault = next(modulation_faults(rates, link_options.modem), None)
        if fault:
            raise InputError(f"--modem: {fault}")
    if link_options.modem.models_nr and rates.calibrated:
        raise InputError(
            f"--modem {link_options.modem}: {rates.name} has awgn_snr_db, which calibrates the "
            "ideal code and would count the modem's loss twice. Leave out --modem or that column. "
            f"For a loss on top of {link_options.modem}, give snr_gap_db; for your own modem, give "
            "its BLER curves as --modem FILE."
        )


def modulation_faults(rates: RateSet, modem: ModemKind) -> Iterator[str]:
    """The reasons, if any, why a real modem could not send every MCS of a set."""
    orders = rates.orders
    too_high = rates.rate > orders
    not_of_nr = ~np.isin(orders, NR_ORDERS)
    if not orders.all():
        yield (
            f"the rate set {rates.name} has no modulation order for index "
            f"{listed(rates.index[orders == 0].tolist())}. Give the column modulation_order, such "
            "as 4 for 16QAM."
        )
    elif too_high.any():
        yield (
            f"index {rates.index[too_high][0]} of {rates.name} has a rate above its modulation "
            "order. Give the rate in bit per symbol."
        )
    if (modem.models_nr or rates.is_nr) and not_of_nr.any():
        yield (
            f"NR has BPSK, QPSK and square QAM up to 1024, but index {rates.index[not_of_nr][0]} "
            f"of {rates.name} has {orders[not_of_nr][0]} bits per symbol. Use an NR set, or give "
            "the modem's BLER curves as --modem FILE."
        )


def _modem_kind(given: object) -> ModemKind:
    """The kind that --modem asks for. A path or a table stands for the user's curves."""
    if given is None:
        return ModemKind.IDEAL
    if _hides_srsran(given):
        return ModemKind.CURVES
    if isinstance(given, str) and given.strip().lower() in _NAMED_MODEMS:
        return ModemKind(given.strip().lower())
    if isinstance(given, str | os.PathLike):
        if Path(given).suffix or (str(given) and os.path.lexists(given)):
            return ModemKind.CURVES
    elif hasattr(given, "columns") or isinstance(given, Mapping):
        return ModemKind.CURVES
    raise InputError(
        f"--modem: {quoted(given)} is neither a modem nor a file."
        f"{suggestion(str(given), _NAMED_MODEMS)} Give ideal, nr, srsran, or a file or a folder "
        "of AWGN BLER curves."
    )


def _hides_srsran(given: object) -> bool:
    """Whether the user's word is srsran, and a file or folder has that name, which then wins.

    The `ModemKind` of a stored policy always means the modem.
    """
    if isinstance(given, ModemKind) or not isinstance(given, str | os.PathLike):
        return False
    return Path(given).name.lower() == ModemKind.SRSRAN and os.path.lexists(given)


def _fading_kind(given: object) -> FadingKind:
    """The kind that --fading asks for."""
    if given is None:
        return FadingKind.CONSTANT_RHO
    name = "-".join(str(given).lower().replace("_", " ").split())
    if name in list(FadingKind):
        return FadingKind(name)
    refusal = f"--fading: {quoted(given)} is not known."
    if channel := tdl_named(name):
        raise InputError(f"{refusal} Did you mean {channel.flags}?")
    if stand_in := stand_in_for(name):
        raise InputError(f"{refusal} {stand_in}.")
    raise InputError(
        f"{refusal}{suggestion(name, FadingKind)} Give constant-rho, jakes or none. Rayleigh "
        "fading is --m 1, and Rician is --rice-k-db K. For a wideband channel, give tdl-a to "
        "tdl-e, tdla30, tdlb100, tdlc300 or tdld30."
    )
