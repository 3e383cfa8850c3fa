"""What a data set holds, and doubts about its signs and units."""
