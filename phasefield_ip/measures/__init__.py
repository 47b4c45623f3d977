"""What is read from a solution: the load cell, gauges, G, the crack's size and the stress."""
