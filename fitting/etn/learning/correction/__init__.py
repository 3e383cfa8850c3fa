"""The end of a run in which a few DFT frames correct the teacher."""
