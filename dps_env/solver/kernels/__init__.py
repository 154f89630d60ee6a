"""The compiled solver. `newton.py` and `search.py` hold the two algorithms; the rest are their steps.

`sum_power.py`, `joint.py`, `margin.py` and `control.py` are the entry points.

`lanes.py`, `tables.py`, `loops.py` and `reference.py` extend Numba, and know nothing of beamforming.
"""
