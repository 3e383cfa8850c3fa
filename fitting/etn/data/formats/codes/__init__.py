"""The text output of electronic-structure codes, read a step at a time.

Each module cuts a run into steps and judges them. The numbers are parsed by ASE or dpdata where
one of them reads the code's current versions.
"""
