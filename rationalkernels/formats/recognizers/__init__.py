"""What recognizers write in place of a lattice, such as n-best lists."""
