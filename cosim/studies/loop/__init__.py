"""A learning loop for any plant, as `cosim init` writes it.

ports.py    reads which ports are meant, and their ranges
runs.py     simulates the plant with the loop open
pace.py     finds how long it takes to answer
survey.py   finds its operating points, checks the sign over all of them, and measures the answers to steps there
design.py   turns those answers into a PI, a lead and lags for the feed-forward, and the map's directions
laps.py     lays out the laps, the gate and the map's grid
study.py    fills the template, rehearses the scenario, and tells what was found
"""
