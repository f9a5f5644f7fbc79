"""Our checks of an answer of `solve`, which search.py calls. None of this is in the paper.

what is collected while the paths run, and handed to each     statistics.py
reasons not to trust the weights, and what to try instead     weights.py
the bias of the time step                                     step.py
the answer against direct paths                               direct.py
"""
