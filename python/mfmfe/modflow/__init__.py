"""Converts a MODFLOW 6 flow model into a case: `python -m mfmfe.modflow SIMULATION_FOLDER CASE_FOLDER`.

Whatever changes the flow is converted, or refused by name. `input_cell` is MODFLOW's cell number less one.
"""

from ._convert import Conversion, convert

__all__ = ["Conversion", "convert"]
