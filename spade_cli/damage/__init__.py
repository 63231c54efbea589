"""What happens to an overloaded recording, and how each step is fitted, undone and simulated.

A step is one process beyond plain clipping, such as a filter. An over is a sample beyond full scale, and a
leap is a jump across most of the range. `diagnose` defines crest, top, code, rail, mark and cell. Evidence is
a log-likelihood ratio in nats. `vouched` means that the user named the kind, so weaker evidence will do.
"""
