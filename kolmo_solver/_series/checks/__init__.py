"""Our checks of an answer of `solve`. None of this is in the paper. Read from the top.

each check in turn, and which findings count        verdict.py
what a check is given                               raw.py
what is collected while the paths run               statistics.py; checkpoints.py says when
reasons not to trust the weights                    weights.py
  and what to try instead                           remedy.py
the bias of the time step                           step.py
  the part that the series at 2 dt cannot show      displacement.py
  a step too coarse for any comparison              coarseness.py
  structure in the drift finer than a step          structure.py
  a check that cannot be carried out                failure.py
a fitted answer against direct paths                direct.py
"""
