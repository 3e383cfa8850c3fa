"""The seeded recipe for the data of universal.etn, which are model-labelled by the teacher.

`make universal` runs it between the fits. By hand, from the repository's root, and with ETN_DATA
naming the folder that holds `crystals`:

    python -m potentials.universal --round 0
    python -m potentials.universal --round 1 --student student.etn

No rule here names a compound of a test set: elements differ only by their place in the periodic
table, their radius, and what the teacher says of them.
"""
