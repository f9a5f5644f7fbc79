"""Direct simulation: paths of the nonlinear equation itself, and what is read off them.

the call, and its search for a step                        simulate.py, search.py
its paths, and how the bias of their step is measured      paths.py, step_check.py
two schemes on the same noise                              pairs.py
a block's noise and observable, and what it sends back     batch.py
"""
