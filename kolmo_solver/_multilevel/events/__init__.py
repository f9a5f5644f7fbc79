"""estimate for exceeds, reaches and stopped. docs/events.md explains the methods.

They only bring a Source for the table of levels. What it says, and what to draw next, are
decided by the same code as for any phi.

which method for which time                                    route.py
f and the level, as the numerics call them                     question.py
first passage: paths that stop at the level, and their values  passage.py
whether two steps are short enough to be compared              resolution.py
a check of all that by a few paths with far shorter steps      opinion.py
the chance of a crossing between two steps                     crossing.py
rare events: one group of paths, driven to the level           splitting.py
those groups as a pilot, and as samples for the table          groups.py
a Gaussian shifted towards the event, where that is safe       importance.py
"""
