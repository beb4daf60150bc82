"""A case under other settings: what a DUT must compute once its registers hold other values."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from deconv48.datapath import Datapath, quantise
from deconv48.datapath.stages import Section
from deconv48.design import Design
from deconv48.design.tables import Tables
from deconv48.verification.vectors.reader import StoredCase, StoredChannel

Values = Mapping[str, int]  # by the names that a DUT's description uses


def described(settings: Values) -> str:
    """
    >>> described({"window": 8, "multiplier": 100})
    'window = 8, multiplier = 100'
    """
    return ", ".join(f"{name} = {value}" for name, value in settings.items())


def variable_values(datapath: Datapath, constants: Values) -> dict[str, int]:
    """Return the values that can be varied. Equations have only their ``constants``."""
    values: dict[str, int] = {stage.role: stage.samples for stage in datapath.stages if stage.role}
    if datapath.multiplier is not None:
        values["multiplier"] = datapath.multiplier
    for stage in (stage for stage in datapath.stages if not stage.text):
        values |= {f"{stage.name}.{k}": own.stored for k, own in stage.coefficients.items()}
    return values | dict(constants)


def with_settings(case: StoredCase, settings: Values) -> StoredCase:
    """Return the case's model with other values. It has no stored words."""
    if not settings:
        return case
    design = _varied(case.datapath, json.dumps(case.design_tables), tuple(settings.items()))
    channel = StoredChannel(quantise(design), case.baseline)
    return replace(case, design_tables=design.to_dict(), channel=channel, checksums={})


def design_of(case: StoredCase) -> Design:
    return _design(json.dumps(case.design_tables))


@lru_cache(maxsize=64)
def _design(tables: str) -> Design:
    return Design(json.loads(tables))


@lru_cache(maxsize=128)
def _varied(datapath: Datapath, tables: str, settings: tuple[tuple[str, int], ...]) -> Design:
    """Words that the design pins keep their width. The others grow as far as the setting needs."""
    design, values = _design(tables), dict(settings)
    if design.equations:
        return design.with_settings({f"datapath.constants.{k}": n for k, n in values.items()})
    keys: Tables = {
        f"shaper.{role}": values[role] for role in ("window", "average") if role in values
    }
    for stage in datapath.deconvolution:
        changed = {}
        for label, coefficient in stage.coefficients.items():
            name = "multiplier" if "multiplier" in values else f"{stage.name}.{label}"
            changed[label] = replace(coefficient, stored=values.get(name, coefficient.stored))
        keys |= stage.with_coefficients(changed).pins
    varied = design.with_settings(keys)
    return varied.with_settings(_binary_points(datapath, quantise(varied)))


def _binary_points(own: Datapath, varied: Datapath) -> Tables:
    """Guard bits follow the window, but no register moves a section's binary point."""
    keys: Tables = {}
    for section in (stage for stage in own.stages if isinstance(stage, Section)):
        kept, wanted = section.output.format, varied.format(section.name)
        more = max(wanted.integer_bits - kept.integer_bits, 0)
        keys[f"datapath.nodes.{section.name}.fraction_bits"] = kept.fraction_bits
        keys[f"datapath.nodes.{section.name}.bits"] = kept.bits + more
    return keys
