"""Direct simulation: paths of the nonlinear equation itself, and what is read off them.

the verb, and how it measures its step's bias              simulate.py, step_check.py
two schemes on the same noise                              pairs.py
a block's noise and observable, and what it sends back     batch.py
"""
